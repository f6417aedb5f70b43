"""What the validation scripts share: their arguments, and runs that resume."""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt

import vmdg
from vmdg.analysis import open_run


class Study:
    """One script's size and output folder, from its command line."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("size", nargs="?", default="quick", choices=["tiny", "quick", "full"])
        parser.add_argument("--out", type=Path, default=Path("runs/validation"))
        arguments = parser.parse_args()
        self.size, self.out = arguments.size, arguments.out
        self.name = f"{name}-{self.size}"
        self.out.mkdir(parents=True, exist_ok=True)

    def run(self, label: str, deck: str, *overrides: str, **options):
        """Run a deck, go on with it if it was interrupted, or just open it if it has finished."""
        folder = self.out / "-".join(filter(None, [self.name, label]))
        summary = folder / "summary.json"
        if not summary.exists() or json.loads(summary.read_text())["status"] != "finished":
            started = any(folder.glob("checkpoints/checkpoint-*"))
            loaded = vmdg.load_deck(deck, overrides)
            outcome = vmdg.run_deck(
                loaded, folder, resume=started, overwrite=not started, **options
            )
            if outcome["status"] == "paused":
                raise SystemExit(f"paused in {folder}: run the same command to go on")
        return open_run(folder)

    def report(self, figure: plt.Figure, results: dict) -> None:
        figure.savefig(self.out / f"{self.name}.png", dpi=110)
        text = json.dumps(results, indent=2)
        (self.out / f"{self.name}.json").write_text(text + "\n")
        print(text)


def cost(run) -> str:
    summary = run.summary
    return f"{summary['coefficients']:,} coefficients, {summary['steps']:,} steps"
