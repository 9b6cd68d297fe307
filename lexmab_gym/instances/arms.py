"""Which arm each row of a log belongs to."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError, Ints
from lexmab_gym.tables.numbers import as_text
from lexmab_gym.tables.table import Column, folded, tidy

NO_ARM = -1
_SUMMARY_ROW = re.compile(r"(grand )?totals?:?|sum:?|average:?|summe|gesamt")


def is_summary(label: str) -> bool:
    return bool(_SUMMARY_ROW.fullmatch(folded(label)))


def arms_of(columns: Sequence[Column]) -> tuple[list[str], Ints]:
    """The arms' names in order, and each row's arm: `NO_ARM` where one of its cells is empty."""
    combinations: list[tuple[str, ...]] = [()]
    arms = np.zeros(len(columns[0].cells), np.int64)
    for column in columns:
        labels, codes = _labels(column)
        pairs = pa.array(arms * len(labels) + codes).dictionary_encode()
        _refuse_identifiers(columns, len(pairs.dictionary), len(arms))
        combinations = [
            (*combinations[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs.dictionary.to_pylist()
        ]
        arms = pairs.indices.to_numpy().astype(np.int64)

    ordered = sorted({parts for parts in combinations if all(parts)}, key=lambda parts: list(map(_natural, parts)))
    place = {parts: index for index, parts in enumerate(ordered)}
    names = ["/".join(parts) for parts in ordered]
    if len(set(names)) < len(names):  # a/b with c, and a with b/c.
        names = ["/".join(json.dumps(part, ensure_ascii=False) for part in parts) for parts in ordered]
    _warn_of_lookalikes(names)
    return names, np.array([place.get(parts, NO_ARM) for parts in combinations], np.int64)[arms]


def _labels(column: Column) -> tuple[list[str], Ints]:
    encoded = as_text(column).cast(pa.large_string()).combine_chunks().dictionary_encode()
    _refuse_identifiers([column], len(encoded.dictionary), len(encoded))
    return list(map(tidy, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()


def _natural(label: str) -> tuple[list[Any], str]:
    """dose 2 before dose 10."""
    parts = re.split(r"(\d{1,18})", label.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], label


def _refuse_identifiers(columns: Sequence[Column], arms: int, rows: int) -> None:
    if arms > checks.MAX_ARMS or (arms > 20 and rows < 2 * arms) or (arms > 1000 and rows < 10 * arms):
        raise InputError(
            f"{' with '.join(repr(column.name) for column in columns)} takes {arms:,} values in {rows:,} rows, so "
            "it looks like an ID. The arm is the column that says which option a row was given, such as a "
            "treatment or a variant. For a table with one row per arm, use --instance FILE."
        )


def _warn_of_lookalikes(names: list[str]) -> None:
    uses = Counter(map(folded, names))
    if alike := [name for name in names if uses[folded(name)] > 1]:
        checks.warn(
            f"These differ only in case or spacing, and count as separate arms: {', '.join(map(repr, alike[:10]))}."
        )
