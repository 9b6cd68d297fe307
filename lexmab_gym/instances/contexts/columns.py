"""Find a table's feature columns, and read each as numbers or as categories."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.tables.names import ABSENT, folded, locate, matches, places_of
from lexmab_gym.tables.numbers import INFINITY, NO, YES, looks_like_number
from lexmab_gym.tables.stack import Field, Stack

GAPS = ABSENT - {"none"} | {"?", "-", "#n/a"}  # Among categories, "none" is one too.


class Feature(NamedTuple):
    name: str
    values: Floats
    """Numbers, or places in `categories`. NaN for a gap."""
    categories: list[str] | None
    unit: str = ""

    def at(self, rows: Ints) -> "Feature":
        """Row -1 is a gap."""
        return self._replace(values=np.append(self.values, np.nan)[rows])


def holds_numbers(field: Field) -> bool:
    """Whether most of the cells that are no gaps look like numbers."""
    distinct, codes = field.encoded()
    counts = np.bincount(codes, minlength=len(distinct))
    commonest = np.argsort(-counts, kind="stable")[:1000]
    labels = zip(map(folded, distinct.take(commonest).to_pylist()), counts[commonest], strict=True)
    filled = {label: count for label, count in labels if label not in GAPS | ABSENT}
    numeric = sum(n for label, n in filled.items() if looks_like_number(label) or re.fullmatch(INFINITY, label))
    return filled.keys() <= {*YES, *NO} or 2 * numeric > sum(filled.values())


def as_categories(field: Field) -> Feature:
    labels, codes = field.labels()
    kinds = sorted(set(map(folded, labels)) - GAPS)
    places = {kind: place for place, kind in enumerate(kinds)}
    return Feature(field.name, np.array([places.get(folded(label), np.nan) for label in labels])[codes], kinds)


def as_numbers(stack: Stack, fields: Sequence[Field]) -> list[Feature]:
    """All together, as they settle each other's decimal mark."""
    largest = np.finfo(float).max / 4
    return [
        Feature(field.name, values.clip(-largest, largest), None, unit)
        for field, (values, unit) in zip(fields, stack.numbers(fields), strict=True)
    ]


def unreadable(field: Field, values: Floats) -> NDArray[np.intp]:
    """The rows that hold something, but no number."""
    if not (gaps := np.isnan(values)).any():
        return np.zeros(0, np.intp)
    labels, codes = field.labels()
    return np.flatnonzero(gaps & np.array([folded(label) not in GAPS | ABSENT for label in labels])[codes])


@dataclasses.dataclass(frozen=True)
class Columns:
    """What the reader in `tables` is asked for: columns that must be there, and patterns for others."""

    required: Sequence[str]
    patterns: Sequence[str] = ()
    needs_header: bool = True

    def fit(self, header: Sequence[str], *, roughly: bool = False) -> float:
        return sum(bool(places_of(header, name)) for name in self.required) / len(self.required)

    def check(self, header: Sequence[str]) -> None:
        for name in self.required:
            locate(header, name)

    def takes(self, title: str) -> bool:
        return any(matches(title, name) for name in (*self.required, *self.patterns))

    def spreads(self, title: str) -> bool:
        return False
