"""Writing a run in a format that other programs read."""

from pathlib import Path

from vmdg.errors import InputError, choice
from vmdg.inputs import as_path, flag
from vmdg.physics.units import NUMBER, Units


def export(
    run: str | Path,
    out: str | Path | None = None,
    *,
    format: str = "openpmd",
    density: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """What `vmdg export` does: it writes the fields and moments of each snapshot in SI, as an
    openPMD series in the folder `out` (default: `run`/openpmd). Returns the files.

    A run without [units] needs the `density` that 1 stands for, such as "5 cm^-3".
    """
    from vmdg.analysis.openpmd import write_series
    from vmdg.analysis.run import Run

    format, opened = choice("--format", format, ["openpmd"]), Run(run)
    factors = {kind: own["factor"] for kind, own in opened.units.items()}
    if factors and density is not None:
        raise InputError(f"--density: {run} has its own, in [units]. Leave it out.")
    if density is not None:
        factors = Units(density, None, opened._plasma[0]).factors
    if not factors:
        raise InputError(
            f"{run} was run without [units], so it has no SI values. Say what density 1 stands "
            'for, as in --density "5 cm^-3".'
        )
    folder = opened.path / format if out is None else as_path("out", out)
    return write_series(opened, folder, {**factors, NUMBER: 1.0}, flag("overwrite", overwrite))
