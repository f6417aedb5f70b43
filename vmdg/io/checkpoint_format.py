"""The checkpoint format: a folder with one HDF5 file per writing rank, and a manifest.

The manifest holds everything but the coefficients, with the checksum of each file and its own.
docs/output.md describes it. A change to it needs a new `FORMAT`, and a reader for the old one.
"""

import hashlib
import json
import math
import re
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, RunError
from vmdg.framework.decomposition.boxes import Box, chunks, common, whole, within
from vmdg.framework.discretisation.axis import transformed
from vmdg.framework.discretisation.basis import VelocityBasis, changes
from vmdg.framework.discretisation.factors import product
from vmdg.framework.discretisation.hermite_axis import HermiteAxis
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.integration import RestartData
from vmdg.framework.judging.findings import Findings
from vmdg.framework.simulation import Simulation
from vmdg.framework.steering.controller import Choices
from vmdg.integrators.stepper import Progress
from vmdg.io import tapered
from vmdg.io.files import PARTIAL, flush_to_disk, whole_file, whole_hdf5_file, writing
from vmdg.version import __version__

FORMAT = 4
_MANIFEST = "manifest.json"
_REFERENCE = "stiff.reference"
_NUMBERS_PER_TRANSFER = 2**21


class DamagedCheckpoint(InputError):
    def __init__(self, folder: Path, reason: str) -> None:
        super().__init__(f"the checkpoint {folder} is damaged: {reason}.")
        self.folder, self.reason = folder, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.folder, self.reason)


def checkpoints_in(folder: Path) -> dict[int, Path]:
    """By step, oldest first."""
    names = (re.fullmatch(r"checkpoint-(\d+)", path.name) for path in folder.glob("checkpoint-*"))
    return dict(sorted((int(name[1]), folder / name[0]) for name in names if name))


def describe(space: PhaseSpace) -> dict[str, Any]:
    """What a run that resumes must have in common with the one that wrote the checkpoint."""
    mesh = space.mesh
    return {
        "mesh": {
            "cells": list(mesh.cells),
            "degree": mesh.degree,
            "edges": [edges.tolist() for edges in mesh.edges],
            "periodic": list(mesh.periodic),
            "walls": [mesh.mirrors(axis) for axis in range(mesh.dimensions)],
        },
        "fields": {"wpe_over_wce": space.wpe_over_wce},
        "species": {
            name: {
                "charge": kind.charge,
                "mass": kind.mass,
                "modes": list(kind.modes),
                "truncation": kind.truncation,
            }
            for name, kind in space.species.items()
        },
    }


def write_checkpoint(
    simulation: Simulation, parent: Path, further: Callable[[Path], None] = lambda folder: None
) -> Path:
    """Each rank writes its own cells, and then anything `further`. The folder gets its name only
    when all have."""
    ranks, state, restart_data = (
        simulation.space.decomposition,
        simulation.state,
        simulation.restart_data,
    )
    folder = parent / f"checkpoint-{simulation.steps:09d}"
    partial = parent / f".{folder.name}{PARTIAL}"

    def publish(files: list[dict[str, Any]]) -> None:
        contents = {
            "version": __version__,
            **describe(simulation.asked),
            "bases": {name: attrs.asdict(basis) for name, basis in state.bases.items()},
            "progress": attrs.asdict(simulation.progress),
            "remaps": simulation.remaps,
            "choices": simulation.choices.as_record(),
            "findings": attrs.asdict(restart_data.findings),
            "files": files,
        }
        manifest = {"format": FORMAT, "sha256": _digest(FORMAT, contents), "contents": contents}
        with whole_file(partial / _MANIFEST) as file:
            file.write(json.dumps(manifest).encode())
        with writing(folder):
            flush_to_disk(partial)
            partial.rename(folder)
            flush_to_disk(parent)

    ranks.on_root(lambda: shutil.rmtree(partial, ignore_errors=True))
    try:
        files = ranks.together(
            lambda: _write_cells(
                state, restart_data.reference, partial / f"rank-{ranks.rank:05d}.h5"
            )
        )
        further(partial)
        ranks.on_root(lambda: publish(files))
    finally:
        if ranks.rank == 0:
            shutil.rmtree(partial, ignore_errors=True)
    return folder


def _pieces(box: Box, shape: tuple[int, ...]) -> list[Box]:
    return chunks(box, _NUMBERS_PER_TRANSFER // math.prod(shape[len(box) :]))


def _write_cells(state: State, reference: Host | None, path: Path) -> dict[str, Any]:
    import h5py

    space = state.space
    box = [[span.start, span.stop] for span in space.decomposition.box]
    with whole_hdf5_file(path) as target, h5py.File(target, "w") as file:
        file.attrs.update(format=FORMAT, box=box)
        for name, block in space.blocks.items():
            dataset = file.create_dataset(name, block.shape, space.backend.precision)
            for piece in _pieces(whole(space.cells), block.shape):
                values = space.backend.to_host(state.stored(name)[(*piece, ...)])
                if not math.isfinite(float(values.max()) - float(values.min())):
                    raise RunError(f"{name} is not finite, so no checkpoint was written.")
                dataset[piece] = values
        if reference is not None:
            file[_REFERENCE] = reference
    with writing(path):
        return {"name": path.name, "box": box, "crc32": _crc(path)}


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        version, contents = manifest["format"], manifest["contents"]
        sound = manifest["sha256"] == _digest(version, contents)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedCheckpoint(folder, f"its manifest cannot be read ({error})") from None
    # A version that is wrong by damage alone still has the checksum of the version written.
    known = range(1, FORMAT + 1)
    if version not in known and all(manifest["sha256"] != _digest(k, contents) for k in known):
        raise InputError(
            f"the checkpoint {folder} has format {version}, and this vmdg reads up to {FORMAT}. "
            "Upgrade vmdg."
        )
    if not sound:
        raise DamagedCheckpoint(folder, "its manifest fails its checksum")
    for kind in contents["species"].values():
        kind.setdefault("truncation", "box")
    return dict(contents)


def verify_files(folder: Path, files: list[dict[str, Any]]) -> None:
    for entry in files:
        try:
            sound = _crc(folder / entry["name"]) == entry["crc32"]
        except OSError as error:
            raise DamagedCheckpoint(folder, f"{entry['name']}: {error.strerror}") from None
        if not sound:
            raise DamagedCheckpoint(folder, f"{entry['name']} fails its checksum")


def stored_bases(manifest: dict[str, Any]) -> dict[str, VelocityBasis]:
    bases = {}
    for name, own in manifest["bases"].items():
        basis = VelocityBasis(
            own["modes"], own["scale"], own["shift"], kinds=own.get("kinds", ["hermite"] * 3)
        )
        bases[name] = basis._with({a: tapered.grid_for(*each) for a, each in _tapers(own).items()})
    return bases


def _tapers(basis: dict[str, Any]) -> dict[int, tuple[HermiteAxis, float]]:
    return {
        a: (HermiteAxis(basis["modes"][a], basis["scale"][a], basis["shift"][a]), taper)
        for a, taper in enumerate(basis.get("taper", ()))
        if taper
    }


def _conversions(manifest: dict[str, Any], name: str, basis: VelocityBasis) -> list[Host | None]:
    """From what the files hold of a species, along each axis."""
    matrices = changes(stored_bases(manifest)[name], basis)
    for axis, own in _tapers(manifest["bases"][name]).items():
        matrices[axis] = product(matrices[axis], tapered.to_grid(*own))
    return matrices


def stored_restart_data(manifest: dict[str, Any]) -> RestartData:
    """Before format 4, the choices are made anew. What those runs had come to doubt stays."""
    start = stored_bases(manifest), Progress(**manifest["progress"]), manifest["remaps"]
    if "findings" in manifest:
        choices = Choices.from_record(manifest["choices"])
        return RestartData(*start, choices, Findings.from_record(manifest["findings"]))
    ledger = manifest.get("choices", {}).get("ledger", {})
    doubts = [(ledger["reasons"][key], key, time) for key, time in ledger.get("since", {}).items()]
    return RestartData(*start, findings=Findings(doubts, checked_at=start[1].time))


def read_cells(folder: Path, manifest: dict[str, Any], state: State) -> Host | None:
    """Fill this rank's cells from whichever files hold them, in the state's own bases. Returns
    their stiff reference, if the run had one."""
    import h5py

    space, backend, own = state.space, state.space.backend, state.space.decomposition.box
    reference, conversions = None, {n: _conversions(manifest, n, b) for n, b in state.bases.items()}
    kinds = {
        name: Species(name, **manifest["species"][name]).in_basis(basis)
        for name, basis in stored_bases(manifest).items()
    }
    for entry in manifest["files"]:
        stored = tuple(slice(*span) for span in entry["box"])
        if not (shared := common(own, stored)):
            continue
        with h5py.File(folder / entry["name"], "r", locking=False) as file:
            for name, block in space.blocks.items():
                simplex = kinds[name].simplex if name in kinds else None
                had = (
                    file[name].shape[: len(own) + 1] + simplex.modes
                    if simplex
                    else file[name].shape
                )
                for piece in _pieces(shared, max(block.box_shape, had, key=_per_cell)):
                    values = backend.asarray(file[name][within(piece, stored)])
                    values = simplex.boxed(backend, values) if simplex else values
                    values = transformed(backend, values, conversions.get(name, ()))
                    state.stored(name)[(*within(piece, own), ...)] = block.packed(backend, values)
            if _REFERENCE in file:
                if reference is None:
                    reference = np.zeros((*space.cells, *file[_REFERENCE].shape[-2:]))
                reference[within(shared, own)] = file[_REFERENCE][within(shared, stored)]
    return reference


def _per_cell(shape: tuple[int, ...]) -> int:
    return math.prod(shape[-3:])


def _digest(version: int, contents: Any) -> str:
    return hashlib.sha256(json.dumps([version, contents], sort_keys=True).encode()).hexdigest()


def _crc(path: Path) -> int:
    crc = 0
    with path.open("rb") as file:
        while piece := file.read(2**22):
            crc = zlib.crc32(piece, crc)
    return crc
