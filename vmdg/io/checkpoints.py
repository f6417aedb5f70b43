"""Keeping checkpoints, and going on from one."""

import functools
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, warn
from vmdg.framework.callbacks import Every, Often
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.schedule import RARELY, interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, brief, count, instance, real
from vmdg.io import checkpoint_format as stored
from vmdg.io.files import PARTIAL, flush_together, writing
from vmdg.io.regrid import carried_bases, read_regridded


class NoCheckpoint(InputError):
    """There is nothing to go on from."""


class Checkpoints:
    """A callback that writes checkpoints into `folder`, at multiples of `every` and at the end of
    a run, and keeps the last `keep`. The files `alongside` are flushed to disk first.

    `by_the_clock(minutes)` is a second callback, which writes them at intervals of wall time.
    """

    def __init__(
        self,
        folder: str | Path,
        every: float | None = None,
        keep: int = 2,
        alongside: Iterable[Path] = (),
    ) -> None:
        self.folder, self.every = as_path("folder", folder), interval(every) or RARELY
        self.keep, self._alongside = count("keep", keep, 1, 10**6), alongside
        self._written, self._written_at = -1, time.monotonic()
        self._further: Callable[[Path], None] = lambda folder: None

    def __call__(self, simulation: Simulation) -> None:
        if simulation.steps:
            self.write(simulation)

    def write(self, simulation: Simulation) -> None:
        """Write one now. All ranks must call."""
        ranks, steps = simulation.space.decomposition, simulation.steps
        if ranks.on_root(lambda: self._is_needed(simulation)):
            stored.write_checkpoint(simulation, self.folder, self._further)
            ranks.on_root(self._prune)
        self._written, self._written_at = steps, time.monotonic()

    def by_the_clock(self, minutes: float) -> Every:
        """It writes between two steps, whichever they are, so the steps stay as they were."""
        seconds = 60 * real("minutes", minutes, positive=True)

        def watch(simulation: Simulation) -> None:
            if simulation.space.decomposition.any(time.monotonic() > self._written_at + seconds):
                self(simulation)

        return Often(watch) if seconds >= 1 else Every(None, watch)

    def _is_needed(self, simulation: Simulation) -> bool:
        newest = max(stored.checkpoints_in(self.folder), default=-1)
        if newest == simulation.steps and (simulation.resumed or self._written == newest):
            return False
        if newest >= simulation.steps:
            raise InputError(
                f"{self.folder} holds checkpoints of a later time. Use another folder."
            )
        flush_together(self._alongside)
        return True

    def _prune(self) -> None:
        for old in list(stored.checkpoints_in(self.folder).values())[: -self.keep]:
            with writing(old):
                # Renamed first, so that a kill cannot leave half a checkpoint under a good name.
                shutil.rmtree(old.rename(old.with_name(f".{old.name}{PARTIAL}")))


def resume(simulation: Simulation, source: str | Path) -> Path:
    """Put a checkpoint into a simulation that was built like the one that wrote it, on any ranks
    and backend. `source` is a checkpoint, or a folder whose newest good one is taken."""
    space = instance("simulation", simulation, Simulation).asked
    with space.decomposition.guard():
        folder, manifest = _newest_good(as_path("source", source), space.decomposition)
        _require_same("", stored.describe(space), manifest, folder)
        restart_data = stored.stored_restart_data(manifest)
        ordered = {name: restart_data.bases[name] for name in space.species}
        for name, kind in space.species.items():
            for wanted, had in zip(kind.velocity_basis, ordered[name].kinds, strict=True):
                _require_same(
                    f"species.{name}.velocity_basis", wanted.replace("auto", had), had, folder
                )
        state, own = simulation.lay_out(ordered), list[Host | None]()
        space.decomposition.together(lambda: own.append(stored.read_cells(folder, manifest, state)))
        simulation.restore(restart_data._replace(bases=ordered, reference=own[0]))
    return folder


def regrid(simulation: Simulation, source: str | Path) -> dict[str, float]:
    """Like `resume`, for a simulation with other cells, degree or modes in the same box. Returns
    the field energy and the error in Gauss's law, before and after."""
    return regrid_from(simulation, source)[1]


def regrid_from(simulation: Simulation, source: str | Path) -> tuple[Path, dict[str, float]]:
    """With the checkpoint that was taken."""
    space = instance("simulation", simulation, Simulation).asked
    with space.decomposition.guard():
        folder, manifest = _newest_good(as_path("source", source), space.decomposition)
        fixed = stored.describe(space)
        for own, keys in [
            (fixed["mesh"], ("cells", "degree", "edges")),
            *((s, ["modes", "truncation"]) for s in fixed["species"].values()),
        ]:
            for key in keys:
                del own[key]
        _require_same("", fixed, manifest, folder)
        bases = carried_bases(manifest, space)
        report = read_regridded(folder, manifest, simulation.lay_out(bases))
        simulation.restore(stored.stored_restart_data(manifest).anew(bases))
    return folder, report


def load_checkpoint(source: str | Path) -> State:
    """The whole state of a checkpoint, in NumPy, for analysis. `source` is as for `resume`."""
    folder, manifest = _newest_good(as_path("source", source), Decomposition(Mesh(1, 1)))
    mesh = manifest["mesh"]
    space = PhaseSpace(
        Mesh(
            mesh["cells"], None, mesh["degree"], edges=dict(zip(AXES, mesh["edges"], strict=False))
        ),
        [Species(name, **kind) for name, kind in manifest["species"].items()],
        wpe_over_wce=manifest["fields"]["wpe_over_wce"],
        decomposition="serial",
    )
    bases = stored.stored_bases(manifest)
    state = State.zeros(space.for_bases(bases), bases)
    stored.read_cells(folder, manifest, state)
    return state


def _newest_good(source: Path, ranks: Decomposition) -> tuple[Path, dict[str, Any]]:
    def candidates() -> list[Path]:
        if any(source.glob("rank-*.h5")) or (source / "manifest.json").exists():
            return [source]
        found = stored.checkpoints_in(source) or stored.checkpoints_in(source / "checkpoints")
        return list(found.values())[::-1]

    damage = []
    for folder in ranks.on_root(candidates):
        try:
            manifest = ranks.on_root(functools.partial(stored.read_manifest, folder))
            share = manifest["files"][ranks.rank :: ranks.size]
            ranks.together(functools.partial(stored.verify_files, folder, share))
        except stored.DamagedCheckpoint as error:
            damage.append(str(error))
            continue
        for message in damage:
            warn(f"{message} Using {folder.name} instead.")
        return folder, manifest
    raise NoCheckpoint(" ".join([f"there is no good checkpoint in {source}.", *damage]))


def _require_same(key: str, ours: Any, theirs: Any, folder: Path) -> None:
    if isinstance(ours, Mapping):
        if key == "species":
            _require_same(key, sorted(ours), sorted(theirs), folder)
        for name, value in ours.items():
            _require_same(f"{key}.{name}".lstrip("."), value, theirs[name], folder)
    elif ours != theirs and not (key == "mesh.edges" and _same_edges(ours, theirs)):
        raise InputError(
            f"cannot resume from {folder}: {key} is {brief(ours)} in this run, but "
            f"{brief(theirs)} in the checkpoint. Resume with the deck that wrote it."
            + " To change the mesh or the modes, add --regrid."
            * key.endswith(("cells", "degree", "modes", "truncation", "velocity_basis"))
        )


def _same_edges(ours: list[list[float]], theirs: list[list[float]]) -> bool:
    """A formula may round differently on another machine."""
    pairs = zip(ours, theirs, strict=True)
    return all(np.allclose(a, b, rtol=0, atol=1e-12 * (a[-1] - a[0])) for a, b in pairs)
