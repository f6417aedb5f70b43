"""Installs each core dependency at its declared floor, and runs, resumes and plots a deck there.

`python tests/oldest.py ENVIRONMENT`. Where a floor has no wheel for this Python, the oldest release
that has one stands in.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

root, tools = Path(__file__).parents[1], Path(sys.argv[1]).absolute() / "bin"


def oldest(text):
    wanted = Requirement(text)
    ask = [tools / "pip", "index", "versions", "--only-binary=:all:", wanted.name]
    listing = subprocess.run(ask, capture_output=True, text=True, check=True).stdout
    versions = listing.partition("Available versions:")[2].splitlines()[0].split(",")
    return f"{wanted.name}=={min(wanted.specifier.filter(map(Version, versions)))}"


declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
pins = [oldest(text) for text in declared]
print(*pins)
subprocess.run([tools / "pip", "install", "-q", "--no-compile", root, *pins], check=True)
units = ["--set=units.density=5 cm^-3", "--set=species.electrons.mass=1 electron_mass"]
with tempfile.TemporaryDirectory() as folder:
    for arguments in (
        ["run", "landau", *units, "--set=time.end=1"],
        ["run", "landau", *units, "--set=time.end=2", "--resume"],
        ["plot", "runs/landau"],
        ["run", "solar-wind-whistler", "--set=time.end=100"],
        ["waves", "landau", "--k=5,0,0", "--plot=waves.png"],
    ):
        subprocess.run([tools / "vmdg", *arguments], check=True, cwd=folder)
