"""The scaling model of docs/parallel.md: 768 x 768 cells of the reference case, one rank a core.

A rank's work is timed, on a periodic mesh as large as its block. The network is an assumption.
Copying the traces through it takes the rank's own core, and only the wire's time can be hidden.
"""

from vmdg.workflows.bench import benchmark_deck, best_of, step_timer

CELLS = 768
SIDES = (64, 32, 16, 8, 4)
BYTES_PER_SECOND = 100e9 / 8 / 36
"""A rank's share of a 100 Gbit/s link, on a node of 36 cores, if all its traces leave the node."""
COPIED_PER_SECOND = 0.93e9
"""Bytes sent, over the time that a stage spends in MPI, as `overlap.py` finds it over TCP."""

runs = {side: benchmark_deck((side, side)).simulation(threads=1) for side in SIDES}
speeds = best_of({side: step_timer(run) for side, run in runs.items()}, 6)
print("| Cores | Cells per rank | Sent | Work | Copying | On the wire | Efficiency |")
print("|---|---|---|---|---|---|---|")
for side, run in runs.items():
    space = run.space
    modes = sum(block.mode_count for block in space.blocks.values())
    sent = 4 * side * space.mesh.basis.face.size * modes * 8
    work, transfer = space.size / speeds[side], sent / BYTES_PER_SECOND
    ideal, interior = space.size / speeds[SIDES[0]], work * (1 - 2 / side) ** 2
    copying = sent / COPIED_PER_SECOND
    whole = work + copying + max(transfer - copying - interior, 0)
    print(
        f"| {(CELLS // side) ** 2:,} | {side} × {side} | {sent / 1e6:.2g} MB | {work * 1e3:.3g} ms "
        f"| {copying * 1e3:.2g} ms | {transfer * 1e3:.2g} ms | {ideal / whole:.0%} |"
    )
