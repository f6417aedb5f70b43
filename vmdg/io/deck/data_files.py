"""Reading the tables that a deck names: netCDF, .npy, and CSV as spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.profile import SPACE_TIME
from vmdg.framework.discretisation.tabulated import Tabulated
from vmdg.inputs import brief
from vmdg.io.deck.text import decoded

DATA = "data"
"""The part of a run folder that holds copies of them."""
_COORDINATES = (*SPACE_TIME, *VELOCITIES)


@attrs.define
class DataFiles:
    folders: Sequence[Path] = ()
    loaded: dict[str, bytes] = attrs.Factory(dict)
    """By the name that the copy gets."""

    def load(self, key: str, name: str, variable: str | None) -> Tabulated:
        path = Path(name)
        places = [own / (path.name if own.name == DATA else path) for own in self.folders]
        places += [own / path for own in self.folders]
        try:
            contents = next((own for own in places if own.is_file()), path).read_bytes()
            if self.loaded.setdefault(path.name, contents) != contents:
                raise InputError("another file of this deck has the same name. Rename one.")
            if contents.startswith((b"\x89HDF", b"CDF")):
                return _netcdf(contents, variable)
            columns = (
                _npy(contents) if contents.startswith(b"\x93NUMPY") else _csv(decoded(contents))
            )
            return _on_a_grid(columns, variable)
        except OSError as error:
            raise InputError(f"{key}: cannot read {name}: {error.strerror or error}.") from None
        except (ValueError, csv.Error, EOFError) as error:
            raise InputError(f"{key}: cannot use {name}: {error}") from None


def _chosen(names: Sequence[str], variable: str | None) -> str:
    if variable is None and len(names) != 1:
        raise InputError(f"it holds {list(names)}. Choose one with `variable`.")
    spellings = {name.lower(): name for name in names}
    return names[0] if variable is None else spellings[choice("variable", variable, spellings)]


def _netcdf(contents: bytes, variable: str | None) -> Tabulated:
    import xarray as xr

    engine = "scipy" if contents.startswith(b"CDF") else "h5netcdf"
    data = xr.load_dataset(io.BytesIO(contents), engine=engine, decode_times=False)
    values = data[_chosen(list(map(str, data)), variable)].squeeze()
    if missing := [name for name in values.dims if name not in values.coords]:
        raise InputError(f"its dimension {missing[0]} has no coordinates.")
    return Tabulated(values.values, **{str(name): values[name].values for name in values.dims})


def _npy(contents: bytes) -> dict[str, Host]:
    """A structured array has named columns. A plain one has positions, and last the value."""
    table = np.load(io.BytesIO(contents), allow_pickle=False)
    if table.dtype.names:
        return {name: table[name].astype(float).ravel() for name in table.dtype.names}
    if table.ndim != 2 or not 2 <= table.shape[1] <= 4:
        raise InputError(f"expected rows of x (y, z) and a value, got the shape {table.shape}.")
    return dict(zip([*AXES[: table.shape[1] - 1], "value"], table.astype(float).T, strict=True))


def _csv(text: str) -> dict[str, Host]:
    """The header is the first line that names a coordinate. Whatever is above it is a title."""
    lines = text.replace("\ufeff", "").replace("\x1a", "").splitlines()
    for (start, line), mark in itertools.product(enumerate(lines), ",;\t| "):
        cells = next(csv.reader([line.strip(" #")], delimiter=mark, skipinitialspace=True), [])
        header = [re.split(r"[(\[]", cell)[0].strip() for cell in cells]
        if sum(map(bool, header)) > 1 and any(
            name.lower() in _COORDINATES and name != "T" for name in header
        ):
            rows = csv.reader(
                map(str.strip, lines[start + 1 :], itertools.repeat(" ")),
                delimiter=mark,
                skipinitialspace=True,
            )
            table = [
                [
                    _number(cell, start + 2 + k, mark)
                    for name, cell in itertools.zip_longest(header, row, fillvalue="")
                    if name or cell.strip() and _stray(start + 2 + k)
                ]
                for k, row in enumerate(rows)
                if "".join(row).strip() and not row[0].startswith("#")
            ]
            names = [name for name in header if name]
            return dict(zip(names, np.reshape(table, (-1, len(names))).T, strict=True))
    raise InputError("it needs a header line that names its columns, such as `x,density`.")


def _stray(line: int) -> NoReturn:
    raise InputError(f"line {line} has more values than the header has names.")


def _number(cell: str, line: int, mark: str) -> float:
    text = cell.strip().replace("−", "-")
    if not text:
        raise InputError(f"line {line} has a gap. Fill it in.")
    if mark == "," and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"line {line}: {text} could be a decimal or thousands. Write it with a point."
        )
    try:
        return float(text.replace(",", ".") if "." not in text else text)
    except ValueError:
        raise InputError(f"line {line}: {brief(text)} is not a number.") from None


def _on_a_grid(columns: Mapping[str, Host], variable: str | None) -> Tabulated:
    """From a row for each point, in any order."""
    names = [name for name in columns if name.lower() in _COORDINATES and name != "T"]
    values = columns[_chosen([name for name in columns if name not in names], variable)]
    axes, places = zip(
        *(np.unique(columns[name], return_inverse=True) for name in names), strict=True
    )
    if math.prod(map(len, axes)) != len(values):
        raise InputError(
            f"its {len(values)} rows do not fill a grid once over. Look for gaps and repeats."
        )
    table = np.full([len(own) for own in axes], np.nan)
    table[places] = values
    return Tabulated(table, **{name.lower(): own for name, own in zip(names, axes, strict=True)})
