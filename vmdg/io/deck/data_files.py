"""The data files that a deck names: finding them, and turning their columns into a profile."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.tabulated import Tabulated
from vmdg.io.deck.columns import Label, read_columns
from vmdg.physics.units import DISTRIBUTIONS, NUMBER, Units, read_quantity

DATA = "data"
"""The part of a run folder that holds copies of them."""
_NO_UNIT = re.compile(r"(?i)|1|-+|none|dimensionless|normali[sz]ed|norm\.?")


class DataFile(NamedTuple):
    copy: str
    """Its path in a run folder. That tells its contents, so no two files share one."""
    contents: bytes

    @classmethod
    def of(cls, name: str, contents: bytes) -> "DataFile":
        path, checksum = Path(name), hashlib.sha256(contents).hexdigest()[:12]
        stem = path.stem.removesuffix(f"-{checksum}")[:100]
        return cls(f"{DATA}/{stem}-{checksum}{path.suffix[:20]}", contents)


@attrs.define
class DataFiles:
    folders: Sequence[Path] = ()
    """Where a path may count from."""
    copies: Mapping[str, Path] = attrs.Factory(dict)
    """What stands in for a file that is gone, by the path that names it."""
    loaded: dict[str, DataFile] = attrs.Factory(dict)

    def load(
        self, key: str, name: str, variable: str | None, kind: str, units: Units | None
    ) -> tuple[Tabulated, bool]:
        """The data in vmdg's units, and whether the file gave a unit for the values."""
        places = [folder / Path(name).expanduser() for folder in self.folders] or [Path(name)]
        try:
            path = next(filter(Path.is_file, places), self.copies.get(name, places[0]))
            self.loaded[name] = DataFile.of(name, path.read_bytes())
            coordinates, label, values = read_columns(self.loaded[name].contents, variable)
            axes = {
                str(own.coordinate): column * (_factor(own, own.measures, units) or 1)
                for own, column in coordinates.items()
            }
            table, axes = _on_a_grid(axes, values)
            if kind == "distribution":
                kind = DISTRIBUTIONS[max(len(set(axes) & set(VELOCITIES)) - 1, 0)]
            factor = _factor(label, kind, units, is_named=label.is_called(variable or ""))
            return Tabulated(table * (factor or 1), **axes), factor is not None
        except OSError as error:
            raise InputError(
                f"{key}: cannot read {places[0]}: {error.strerror or error}."
            ) from None
        except (ValueError, EOFError) as error:
            raise InputError(f"{key}: cannot use {name}: {error}") from None


def _factor(label: Label, kind: str, units: Units | None, is_named: bool = False) -> float | None:
    """From the unit of a column to vmdg's, if it has one. What looks like a unit may be a part of
    the column's name, as in `n (ions)` and `n_e`."""
    if _NO_UNIT.fullmatch(label.unit):
        return None
    try:
        return _value_of(label.unit, kind, units)
    except InputError as error:
        if label.is_certain or label.coordinate or re.search(r"[/^]|-\d", label.unit):
            raise InputError(f"the unit of its column {error}") from None
        is_word = not _is_unit(label.unit, kind if label.is_suffix or is_named else None)
        if is_word and (label.is_suffix or is_named or not units):
            return None
        hint = f' If that is a part of its name, write variable = "{label.text}".' * is_word
        raise InputError(f"the unit of its column {error}{hint}") from None


def _value_of(unit: str, kind: str | None, units: Units | None) -> float:
    quantity = read_quantity(repr(unit), f"1 {unit}", kind, units)
    if quantity.in_hertz:
        raise InputError(f"{unit!r}: a rate in Hz may or may not include 2*pi. Give it in 1/s.")
    return quantity.value


def _is_unit(text: str, kind: str | None) -> bool:
    try:
        return read_quantity("", f"1 {text}", kind, Units("1 m^-3")).kind != NUMBER
    except InputError:
        return False


def _on_a_grid(coordinates: Mapping[str, Host], values: Host) -> tuple[Host, dict[str, Host]]:
    """From a row for each point, in any order. A coordinate that never changes is left out."""
    found = {name: np.unique(own, return_inverse=True) for name, own in coordinates.items()}
    found = {name: own for name, own in found.items() if len(own[0]) > 1}
    if not found:
        raise InputError("it needs a coordinate with at least two values.")
    axes, places = zip(*found.values(), strict=True)
    table = np.full(
        [len(own) for own in axes] if math.prod(map(len, axes)) == len(values) else 0, np.nan
    )
    if not table.size or len(np.unique(np.ravel_multi_index(places, table.shape))) < len(values):
        raise InputError(
            f"its {len(values)} rows do not fill a grid once over. Look for gaps and repeats."
        )
    table[places] = values
    return table, dict(zip(found, axes, strict=True))
