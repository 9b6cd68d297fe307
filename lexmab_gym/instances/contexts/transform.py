"""From a case's columns to the features that an agent sees."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.files import read_document, write_document
from lexmab_gym.common.internal import internal
from lexmab_gym.common.text import listed
from lexmab_gym.instances.contexts.encoders import Encoder, OneHotEncoder, fit_encoder
from lexmab_gym.instances.contexts.new_cases import as_single_case, read_case, read_table
from lexmab_gym.instances.contexts.transform_file import FORMAT, VERSION, encoder_from_record, encoder_to_record
from lexmab_gym.logs.feature_columns import Feature
from lexmab_gym.tables.names import positions_of
from lexmab_gym.tables.table import ReadOptions


class FeatureTransform:
    """Turns a case's columns into features, as `ContextualInstance.from_log` did for the cases of its table.

    A number or a date becomes its rank among those cases, centred and scaled to between -1.73 and 1.73. A missing
    value becomes 0, and 1 in a feature of its own if the table had any. Each of up to 50 categories becomes a feature
    of 0 or 1.

    Attributes:
        columns: The names of the columns that it reads.
        feature_names: The names of the features that it gives.

    Example:
        >>> from lexmab_gym import ContextualInstance
        >>> table = {"a": [1, 1, 0, 0], "b": [0, 1, 1, 1], "size": [1, 5, 20, 900], "kind": ["x", "y", "x", "y"]}
        >>> instance = ContextualInstance.from_log(table, objectives="{arm}", features=["size", "kind"])
        >>> instance.transform.feature_names
        ('size', 'kind=x', 'kind=y')
        >>> instance.transform({"size": 20, "kind": "y"}).round(2).tolist()
        [0.43, 0.0, 1.0]
    """

    def __init__(self, steps: Sequence[Encoder]) -> None:
        self._encoders = list(steps)
        self.columns = tuple(encoder.name for encoder in self._encoders)

        feature_names = []
        for encoder in self._encoders:
            feature_names.extend(encoder.feature_names)
        self.feature_names = tuple(feature_names)

    def __call__(self, cases: Any, *, encoding: str | None = None, decimal: str | None = None) -> Floats:
        """The features of new cases.

        Args:
            cases: One case, as a dictionary of its columns or a row of a pandas frame. Or many, as a table or a file.
            encoding: That of a text file, such as "cp1252". Default: detected.
            decimal: The decimal mark, "." or ",". Default: detected.

        Returns:
            A vector of features for one case, and a row of them for each of many.
        """
        options = ReadOptions(encoding, decimal)
        case = as_single_case(cases, self.columns)
        if case is None:
            columns = read_table(cases, self._encoders, options)
        else:
            columns = read_case(case, self._encoders, options)

        self._warn_of_new_categories(columns)
        features = self.encode(columns)
        return features if case is None else features[0]

    def _warn_of_new_categories(self, columns: Sequence[Feature]) -> None:
        for encoder, column in zip(self._encoders, columns, strict=True):
            if not isinstance(encoder, OneHotEncoder) or encoder.has_others:
                continue
            new = set(column.categories or ()) - set(encoder.categories)
            if new:
                checks.warn(
                    f"{encoder.name} has a category that the log did not, and counts as missing: {listed(sorted(new))}."
                )

    @internal
    def encode(self, columns: Sequence[Feature]) -> Floats:
        """Cases by features, from columns that have already been read."""
        features = []
        for encoder, column in zip(self._encoders, columns, strict=True):
            features.extend(encoder.encode(column))
        return np.array(features, np.float64).T.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the transform as JSON that `FeatureTransform.load` reads.

        Args:
            path: The file to write. It is replaced whole or not at all.
        """
        records = [encoder_to_record(encoder) for encoder in self._encoders]
        write_document(Path(path), FORMAT, VERSION, {"columns": records})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved transform.

        Args:
            path: A file that `save` wrote.

        Returns:
            A transform that gives the same features as the one that was saved.
        """
        document = read_document(Path(path), FORMAT, VERSION)
        try:
            transform = cls([encoder_from_record(record) for record in document["columns"]])
            checks.whole_number("The number of features", len(transform.feature_names), 1, checks.MAX_FEATURES)
            checks.names("column", transform.columns, len(transform.columns))
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from None
        return transform

    def __repr__(self) -> str:
        return f"<FeatureTransform: {listed(self.columns)}>"


def fit_transform(
    columns: Sequence[Feature], requested: Sequence[str], notes: list[str]
) -> tuple[FeatureTransform, Floats]:
    """Fit a transform to a log's columns, and return it with the features of the log's cases.

    A column that gives no feature is left out. That is a warning if the user named it in `requested`, and is otherwise
    appended to `notes`.
    """
    encoders = []
    used_columns = []
    unused_names = []
    for column in columns:
        encoder = fit_encoder(column)
        if encoder.feature_names:
            encoders.append(encoder)
            used_columns.append(column)
        else:
            unused_names.append(column.name)

    if not encoders:
        raise InputError("No feature is left that differs between cases and is no ID. Give other columns as features.")
    if unused_names:
        _report_unused(unused_names, requested, notes)

    transform = FeatureTransform(encoders)
    n_features = len(transform.feature_names)
    if n_features > checks.MAX_FEATURES:
        raise InputError(
            f"These columns make {n_features:,} features, and the limit is {checks.MAX_FEATURES:,}. Give fewer."
        )
    return transform, transform.encode(used_columns)


def _report_unused(names: list[str], requested: Sequence[str], notes: list[str]) -> None:
    remark = f"These features are the same in all cases, or text that no two share, and were left out: {listed(names)}."
    if any(positions_of(names, name) for name in requested):
        checks.warn(remark)
    else:
        notes.append(remark)
