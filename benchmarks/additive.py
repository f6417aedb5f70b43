"""What a step of `ark3` costs in 2D beside one of `bs3`, and how that grows with the cells.

Run `python benchmarks/additive.py` on an idle machine.
"""

import warnings

from targets import per_second, race, ratio

import vmdg
from vmdg.workflows.bench import peak_memory


def deck(cells, width, method):
    """Eddies in the solar wind's field, on cells of this `width` in c/w_pe."""
    k = f"2*pi/{cells * width}"
    return f"""
mesh = {{cells = [{cells}, {cells}], length = [{cells * width}, {cells * width}]}}
fields = {{wpe_over_wce = 143, B = ["-0.1*sin({k}*y)", "0.1*sin({k}*x)", 1]}}
time = {{end = 1, method = "{method}"}}
""" + "".join(
        f"""
[species.{name}]
charge = {charge}
mass = {mass}
modes = [6, 6, 6]
density = "1 + 0.1*cos({k}*x)"
drift = ["1e-4*sin({k}*y)", "1e-4*sin({k}*x)", 0]
thermal_speed = {0.005 / mass**0.5}
"""
        for name, charge, mass in (("electrons", -1, 1), ("ions", 1, 100))
    )


def stepper(*case, steps=8):
    simulation = vmdg.parse_deck(deck(*case)).simulation(threads=1)
    step = simulation.choices.step.longest / 2
    simulation.run(steps * step)

    def rate():
        before = simulation.steps
        runs = per_second(lambda: simulation.run(simulation.time + steps * step))()
        return runs * (simulation.steps - before)

    return rate


warnings.simplefilter("ignore", vmdg.VmdgWarning)
for width in (10, 2, 0.5):
    rates = race({method: stepper(32, width, method) for method in ("bs3", "ark3")}, 5)
    ratio(f"32 x 32 cells of width {width}: an ark3 step in bs3 steps", *rates.values())
ratio(
    "time at 10 times the cells", *race({n: stepper(n, 2, "ark3") for n in (32, 101)}, 2).values()
)
small, large = (
    peak_memory(f"import vmdg; vmdg.parse_deck({deck(n, 2, 'ark3')!r}).simulation().run(20)")
    for n in (32, 101)
)
print(f"peak memory: {small / 1e9:.2f} GB, and {large / 1e9:.2f} GB at 10 times the cells")
