"""The columns of a data file: text as spreadsheets and programs save it, netCDF, or .npy."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, suggestion
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.inputs import LARGEST, brief
from vmdg.io.deck.text import decoded

_COORDINATES = {
    **dict.fromkeys(AXES, "length"),
    **dict.fromkeys(VELOCITIES, "speed"),
    "t": "time",
}
_BRACKETED = re.compile(r"(.*\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^][]*)\])")
_DIVIDED = re.compile(r"(.+?)\s*(?:/|\sin\s|,)\s*(.+)")
_SUFFIXED = re.compile(r"(.+)[_ ](\S\S+)")
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*([eEdD][-+−]?\d+)?\s*")
_SPACES = re.compile(r"[ \t]+(?![^(\[]*[)\]])(?![(\[])")
"""Those between columns, and not before or within the brackets of a unit."""
_LONGEST_TITLE = 1000


class Label(NamedTuple):
    """A column's heading, as a name and what may be its unit."""

    text: str
    name: str
    unit: str = ""
    is_certain: bool = False
    """Whether the file says that this is a unit."""
    is_suffix: bool = False

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Label":
        text, unit = " ".join(text.split()), re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit.strip())
        if unit:
            return cls(text, text, unit, is_certain=True)
        for pattern in (_BRACKETED, _DIVIDED, _SUFFIXED):
            if found := pattern.fullmatch(text[:200]):
                unit = found[found.lastindex or 2].strip()
                return cls(text, found[1], unit, is_suffix=pattern is _SUFFIXED)
        return cls(text, text)

    @property
    def coordinate(self) -> str | None:
        """T is a temperature, and `x error` no position."""
        name = "t" if self.name.lower() == "time" else self.name.lower().replace("v_", "v")
        is_other = self.name == "T" or (self.is_suffix and self.unit not in ("km", "cm", "mm"))
        return name if name in _COORDINATES and not is_other else None

    @property
    def measures(self) -> str:
        return _COORDINATES[str(self.coordinate)]

    def is_called(self, variable: str) -> bool:
        return self.text.lower().replace(" ", "") == variable.lower().replace(" ", "")


Columns: TypeAlias = tuple[dict[Label, Host], Label, Host]
"""The coordinates of each point, and the heading and the values of one variable."""


def read_columns(contents: bytes, variable: str | None) -> Columns:
    if contents.startswith((b"\x89HDF", b"CDF")):
        return _netcdf(contents, variable)
    if contents.startswith(b"\x93NUMPY"):
        return _npy(contents, variable)
    if contents.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("it is a workbook or an archive. Save the table as CSV.")
    return _text(decoded(contents), variable)


def _chosen(labels: Sequence[Label], variable: str | None) -> Label:
    found = list(labels)
    if variable is not None:
        found = (
            [own for own in labels if variable.strip() == own.text]
            or [own for own in labels if own.is_called(variable)]
            or [own for own in labels if Label(own.name, "").is_called(variable)]
        )
    if len(found) == 1:
        return found[0]
    if not labels:
        raise InputError("it has no column of numbers beside its coordinates.")
    if found:
        raise InputError(f"it holds {[own.text for own in found]}. Choose one with `variable`.")
    hint = suggestion(str(variable), [own.text for own in labels])
    raise InputError(f"it has no variable {brief(variable)}. {hint}")


def _coordinates(labels: Sequence[Label]) -> list[Label]:
    found = [label for label in labels if label.coordinate]
    if len({label.coordinate for label in found}) < len(found):
        raise InputError(f"it has a coordinate twice, among {[own.text for own in found]}.")
    return found


def _netcdf(contents: bytes, variable: str | None) -> Columns:
    import xarray as xr

    if contents.startswith(b"CDF\x05"):
        raise InputError("it is in netCDF's CDF-5 format. Convert it with: nccopy -k nc4 OLD NEW.")
    engine = "scipy" if contents.startswith(b"CDF") else "h5netcdf"
    try:
        data = xr.load_dataset(io.BytesIO(contents), engine=engine, decode_times=False)
    except (LookupError, TypeError, OSError) as error:
        raise InputError(f"it is damaged, or is not netCDF ({error}).") from None

    def label(name: Any) -> Label:
        unit = data[name].attrs.get("units", data[name].attrs.get("unit", ""))
        return Label(str(name), str(name), str(unit).strip(), is_certain=True)

    chosen = _chosen([label(name) for name in data if data[name].ndim], variable)
    values = data[chosen.text].squeeze()
    for name in values.dims:
        if name not in values.coords or not label(name).coordinate:
            raise InputError(
                f"its dimension {name} must be one of {list(_COORDINATES)}, with values."
            )
    grids = np.meshgrid(*(values[name].values.astype(float) for name in values.dims), indexing="ij")
    points = {label(name): grid.ravel() for name, grid in zip(values.dims, grids, strict=True)}
    return points, chosen, values.values.astype(float, casting="same_kind").ravel()


def _npy(contents: bytes, variable: str | None) -> Columns:
    """A structured array has named columns. A plain one has positions, and last the value."""
    table = np.load(io.BytesIO(contents), allow_pickle=False)
    if table.dtype.names:
        columns = {Label.of(name): table[name].astype(float).ravel() for name in table.dtype.names}
    elif table.ndim == 2 and 2 <= table.shape[1] <= 4:
        labels = map(Label.of, [*AXES[: table.shape[1] - 1], "value"])
        columns = dict(zip(labels, table.astype(float).T, strict=True))
    else:
        raise InputError(f"expected rows of x (y, z) and a value, got the shape {table.shape}.")
    chosen = _chosen([label for label in columns if not label.coordinate], variable)
    return {own: columns[own] for own in _coordinates(list(columns))}, chosen, columns[chosen]


def _cells(line: str, mark: str) -> list[str]:
    line = re.sub(r"^\s*[#%!]+ *", "", line)
    if mark == " ":
        return [cell.strip('"') for cell in _SPACES.split(line.strip())]
    return [
        cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    ]


def _is_blank(line: str) -> bool:
    """A comment counts, but not a spreadsheet's error, such as #REF!."""
    return bool(re.match(r"""[\s,;|"-]*$|\s*"?#(?![A-Z][A-Z/0]+[!?]|N/A)""", line))


def _header(lines: Sequence[str]) -> tuple[str, list[Label], int]:
    """The separator, its labels, and the first line of data.

    It is the last line above the numbers that names a coordinate. A row of units may follow it.
    """
    found: tuple[int, str, list[str]] | None = None
    for number, line in enumerate(lines[:_LONGEST_TITLE]):
        rows = {mark: _cells(line[:100_000], mark) for mark in ";\t|, "}
        if found and not _is_blank(line):
            cells = rows[found[1]]
            if len(cells) > 1 and any(map(_NUMBER.fullmatch, cells)) and not _is_units(cells):
                break
        for mark, cells in rows.items():
            if sum(map(bool, cells)) > 1 and any(Label.of(cell).coordinate for cell in cells):
                if not (found and _is_units(cells) and len(cells) == len(found[2])):
                    found = number, mark, cells
                break
    if not found:
        raise InputError("it needs a header line that names its columns, such as `x,density`.")
    start, mark, names = found
    following = _cells(lines[start + 1], mark) if start + 1 < len(lines) else []
    has_units = len(following) == len(names) and _is_units(following)
    units = following if has_units else [""] * len(names)
    return mark, list(map(Label.of, names, units)), start + 1 + has_units


def _is_units(cells: Sequence[str]) -> bool:
    """No cell is a number other than 1, and some cell is what a coordinate is measured in."""
    unit = r"[a-zµμ]?[ms](/s)?|\w*(met(er|re)|second)s?|[cd1](/\w+|_?[ei])?|R_?[Ee]|AU|-"
    cells = [cell.strip("()[] ") for cell in cells]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) and cell != "1"]
    return not numbers and any(re.fullmatch(unit, cell) and cell != "1" for cell in cells)


def _text(text: str, variable: str | None) -> Columns:
    lines = text.replace("\ufeff", "").replace("\x1a", "").replace("\u00a0", " ").splitlines()
    mark, labels, start = _header(lines)
    for n in range(start, len(lines) - 1):
        # A note in quotes may run over several lines.
        if lines[n].count('"') % 2 and not _is_blank(lines[n]):
            lines[n : n + 2] = "", f"{lines[n]} {lines[n + 1]}"
    numbers = [n for n in range(start, len(lines)) if not _is_blank(lines[n])]
    table = _table([lines[n] for n in numbers], mark, len(labels))
    table.index = np.add(numbers, 1)
    if (stray := table[len(labels)] != "").any():
        raise InputError(f"line {stray.idxmax()} has more values than the header has names.")
    named = [
        own for own in labels if own.text and not re.fullmatch(r"Unnamed: \d+|index", own.text)
    ]
    coordinates = _coordinates(named)
    others = [own for own in named if own not in coordinates]
    if variable is None:
        # Notes are no candidates.
        others = [own for own in others if table[labels.index(own)].str.fullmatch(_NUMBER).any()]
    chosen = _chosen(others, variable)
    unnamed = [k for k, own in enumerate(labels) if not own.text and k > labels.index(named[0])]
    if (stray := (table[unnamed] != "").any(axis=1)).any():
        raise InputError(f"line {stray.idxmax()} has more values than the header has names.")
    columns = {own: _numbers(table[labels.index(own)], mark) for own in [*coordinates, chosen]}
    return {own: columns[own] for own in coordinates}, chosen, columns[chosen]


def _table(lines: list[str], mark: str, width: int) -> Any:
    """As text, with one more column for whatever lies beyond the header's."""
    import pandas as pd

    if not lines:
        raise InputError("it has no rows below its header.")
    widest = max(len(line.split(None if mark == " " else mark)) for line in lines)
    with warnings.catch_warnings(action="ignore"):
        table = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=r"\s+" if mark == " " else mark,
            names=range(max(widest, width + 1)),
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        ).fillna("")
    if len(table) != len(lines):
        raise InputError("a quotation mark in it is not closed.")
    table[width] = table.iloc[:, width:].sum(axis=1).str.strip()
    return table


def _numbers(cells: Any, mark: str) -> Host:
    import pandas as pd

    cells = cells.str.strip().str.replace("−", "-").str.replace(r"(?<=[\d.])[dD]", "e", regex=True)
    grouped = cells.str.fullmatch(r"-?[1-9]\d{0,2},\d{3}")
    has_comma = cells.str.contains(",")
    if (
        grouped.any()
        and (grouped == has_comma).all()
        and (mark == "," or cells.str.contains(".", regex=False).any())
    ):
        raise InputError(
            f"line {grouped.idxmax()}: {cells[grouped].iloc[0]} could be a decimal or thousands. "
            "Write it with a point, or without the comma."
        )
    values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    if (wrong := ~(values.abs() <= LARGEST)).any():
        line, cell = wrong.idxmax(), cells[wrong].iloc[0]
        fault = f": {brief(cell)} is not a finite number." if cell else " has a gap. Fill it in."
        raise InputError(f"line {line}{fault}")
    return np.asarray(cells.str.replace(",", "."), float)
