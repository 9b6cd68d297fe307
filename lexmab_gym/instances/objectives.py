"""COLUMN, max:COLUMN, min:COLUMN and COLUMN=VALUE."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.tables.numbers import as_text
from lexmab_gym.tables.table import Column, folded

_ABSENT = ("", "na", "n/a", "#n/a", "nan", "null")


class Objective(NamedTuple):
    name: str
    minimized: bool
    value: str | None
    """If given, the outcome is 1 where the column has this value."""


def as_list(what: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str | int) else given
    if (
        not hasattr(names, "__len__")
        or isinstance(names, set)
        or not len(names)
        or not all(str(name).strip() for name in names)
    ):
        raise InputError(f"{what} must be a column's name or a list of them, got {given!r}.")
    return [str(name).strip() for name in names]


def readings(spec: str) -> dict[str, Objective]:
    """By the column that each would need. A column's own name may hold a colon or an equals sign."""
    found = {spec: Objective(spec, False, None)}
    direction, rest = match.groups() if (match := re.fullmatch(r"(?is)(min|max)\s*:\s*(.+)", spec)) else ("max", spec)
    plain = found[rest] = Objective(rest, direction.lower() == "min", None)
    for equals in reversed(list(re.finditer("(?<!^)=", rest))):
        found[rest[: equals.start()].strip()] = plain._replace(value=rest[equals.end() :].strip())
    return found


def names_of(objectives: Sequence[Objective], specs: Sequence[str]) -> list[str]:
    uses = Counter(objective.name for objective in objectives)
    if len(set(objectives)) < len(objectives):
        raise InputError(f"The objective {uses.most_common(1)[0][0]!r} is given twice. Give each once.")
    return [
        spec if uses[objective.name] > 1 else objective.name for objective, spec in zip(objectives, specs, strict=True)
    ]


def _spelling(text: str) -> str:
    return folded(text).removesuffix(".")


def _meaning(text: str) -> str:
    """So that Yes, TRUE and 1.0 are one value, while 007 and 7 stay two."""
    text = re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", _spelling(text))
    return "1" if text in ("yes", "y", "true") else "0" if text in ("no", "n", "false") else text


def indicator(column: Column, value: str) -> Floats:
    """1 where the column has the value, 0 where it has another, and NaN where it has none."""
    encoded = as_text(column).cast(pa.large_string()).combine_chunks().dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    # Where a column has N beside No, they are two answers, and the spelling decides.
    two_way = len({_meaning(label) for label in labels if folded(label) not in _ABSENT}) <= 2
    same = _meaning if two_way or not any(_spelling(label) == _spelling(value) for label in labels) else _spelling
    holds = np.array([same(label) == same(value) for label in labels], float)
    if not holds.any():
        raise InputError(checks.unknown(f"value of {column.name}:", value, labels[:1000]))
    if folded(value) not in _ABSENT:
        holds[[folded(label) in _ABSENT for label in labels]] = np.nan
    return np.asarray(holds[encoded.indices.to_numpy()])
