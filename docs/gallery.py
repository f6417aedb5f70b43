"""Draws the gallery: `python docs/gallery.py RUNS [NAME ...]`. It runs each deck that the folder
RUNS does not hold yet. All of them take half an hour."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import vmdg
from vmdg import analysis

GROWTH = {"quantity": "fluctuation_magnetic"}
PANELS = {
    "bump-on-tail": ({"quantity": "energy_electric"}, {"phase_space": "bulk+beam"}),
    "driven-wave": ({"quantity": "energy_electric"}, {"quantity": "Ex"}),
    "expansion": ({"quantity": "density_ions"}, {"phase_space": "ions"}),
    "hybrid-shock": ({"quantity": "Bz"}, {"phase_space": "ions"}),
    "hybrid-turbulence": ({"quantity": "flux_function"}, {"quantity": "density_ions"}),
    "ion-beam": (GROWTH, {"phase_space": "beam", "velocity": "vx,vy"}),
    "ion-shock": ({"quantity": "density_ions"}, {"phase_space": "ions"}),
    "landau": ({"quantity": "probe_wave_im"}, {"quantity": "energy_electric"}),
    "orszag-tang": ({"quantity": "flux_function"}, {"quantity": "current_z_electrons"}),
    "perpendicular-shock": ({"quantity": "Bz"}, {"phase_space": "ions"}),
    "proton-cyclotron": (GROWTH, {"phase_space": "protons", "velocity": "vpar,vperp"}),
    "raman-amplifier": ({"quantity": "Ey"}, {"quantity": "Ex"}),
    "sheath": ({"quantity": "potential"}, {"phase_space": "ions"}),
    "solar-wind-whistler": (GROWTH, {"phase_space": "electrons", "velocity": "vpar,vperp"}),
    "tearing": ({"quantity": "flux_function"}, {"quantity": "Bz"}),
    "thruster": ({"quantity": "energy_electric"}, {"quantity": "Ex"}),
    "time-reversal": ({"quantity": "Ex"}, {"quantity": "energy_electric"}),
    "two-stream": ({"quantity": "energy_electric"}, {"phase_space": "right+left"}),
    "weibel": (GROWTH, {"phase_space": "electrons", "velocity": "vx,vy"}),
    "whistler": (GROWTH, {"phase_space": "electrons", "velocity": "vpar,vperp"}),
}

runs, *names = sys.argv[1:]
for name in names or PANELS:
    folder, path = Path(runs, name), Path(__file__).parent / f"figures/gallery/{name}.png"
    if not folder.exists():
        vmdg.run_deck(vmdg.load_deck(name), folder)
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for axes, options in zip(panels, PANELS[name], strict=True):
        analysis.plot(folder, axes=axes, **options)
    figure.savefig(path, dpi=90)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
    plt.close(figure)
