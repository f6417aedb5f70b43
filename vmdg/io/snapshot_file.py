"""A snapshot's netCDF-4 file, before it has values. Importing this loads HDF5.

Declaring variables costs many times more than filling them in a small run, so it is done once.
"""

import io
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5f

from vmdg.backends.backend import Host

_SMALL_BYTES = 2**22


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: str
    attributes: Mapping[str, Any]
    values: Host | None = None
    """Of a coordinate."""


class BlankFile:
    """A small one has room for its values, which are filled in memory, in a fraction of the time
    that the HDF5 library takes. In a large one, the variables take no room yet."""

    def __init__(
        self, sizes: Mapping[str, int], variables: Mapping[str, Variable], attributes: Any
    ) -> None:
        shapes = {name: [sizes[d] for d in own.dimensions] for name, own in variables.items()}
        total = sum(math.prod(shapes[n]) * np.dtype(v.dtype).itemsize for n, v in variables.items())
        self.is_small, memory = total <= _SMALL_BYTES, io.BytesIO()
        coordinates = {name: own for name, own in variables.items() if own.values is not None}
        with h5netcdf.File(memory, "w") as file:
            file.dimensions = dict(sizes)
            for name, own in coordinates.items():
                file.create_variable(name, (name,), data=own.values).attrs.update(own.attributes)
        with h5py.File(memory, "r+") as file:
            file.attrs.update(attributes, time=[0.0], step=[0])
            self._places = {
                name: (shapes[name], own.dtype, self._declare(file, name, shapes[name], own))
                for name, own in variables.items()
                if name not in coordinates
            }
            self._places["time"] = [1], "float64", file["time"].id.get_offset()
        self._image = memory.getvalue()
        self._open: Any = None

    def _declare(self, file: Any, name: str, shape: list[int], own: Variable) -> Any:
        """Returns where its values start. h5netcdf would do the same, in four times as long."""
        room = np.zeros(shape, own.dtype) if self.is_small else None
        data = file.create_dataset(name, shape, own.dtype, room, track_order=True)
        for axis, dimension in enumerate(own.dimensions):
            h5ds.attach_scale(data.id, h5d.open(file.id, dimension.encode()), axis)
        data.attrs.update(own.attributes)
        return data.id.get_offset()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}

    def stamped(self, time: float, step: int) -> bytearray:
        """By the library's low-level calls on a file that stays open in memory, which are much
        quicker than the usual ones."""
        if self._open is None:
            file = h5f.open_file_image(self._image, h5f.FILE_IMAGE_OPEN_RW)
            self._open = file, h5a.open(file, b"time"), h5a.open(file, b"step")
        file, *attributes = self._open
        for attribute, value in zip(attributes, (time, step), strict=True):
            attribute.write(np.array([value]))
        h5f.flush(file)
        return bytearray(file.get_file_image())

    def variables_in(self, image: bytearray) -> dict[str, Host]:
        """Views of a small file's."""
        return {name: np.ndarray(*own[:2], image, own[2]) for name, own in self._places.items()}
