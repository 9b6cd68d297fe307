"""From a table's observations to an `Experiment`: its sample, and what could undermine a verdict on that."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.stats import shares
from lexmab_gym.stats.design import grouped
from lexmab_gym.stats.forms import with_forms
from lexmab_gym.stats.sample import Sample, sample_of
from lexmab_gym.stats.strata import MAX_CELLS, NotComparableError

if TYPE_CHECKING:
    from lexmab_gym.logs.arms import Codes
    from lexmab_gym.logs.observations import Grouping, Observations

MIN_TRIALS_PER_ROW = 20
"""Rows with fewer trials on average may each be one user's, whose trials were not assigned. It is a judgement."""


class Assigned(NamedTuple):
    """How many of whatever was assigned each arm got."""

    counts: Floats
    noun: str
    is_suspicious: bool
    """Whether the counts are nearly equal, yet further off than chance allows, with no ramp to explain that."""


class Alternative(NamedTuple):
    """The sample with a unit or strata that the user did not give. It names only those."""

    unit: str | None
    strata: str | None
    sample: Sample | None
    """None if the arms cannot be compared in that way."""


class Experiment(NamedTuple):
    sample: Sample
    rows: Ints
    sizes: Floats
    """Objectives by arms: the values, the units or the denominator on which each mean rests."""
    size_nouns: Sequence[str]
    """For each objective, what `sizes` counts."""
    assigned: Assigned | None = None
    """None where arms were not assigned in fixed shares, as with cases or a router."""
    unit: str | None = None
    strata: str | None = None
    alternatives: Sequence[Alternative] = ()


def of_values(sample: Sample, rows: Ints) -> Experiment:
    """For a sample that has no table behind it."""
    return Experiment(sample, rows, np.ceil(sample.summary.counts), ["values"] * len(sample.kinds))


def experiment_of(observations: "Observations", by_row: Sample | None = None) -> Experiment:
    """`by_row` is `sample_of(observations)`, if the caller has that already."""
    plain = with_forms(sample_of(observations) if by_row is None else by_row, observations)
    units = observations.assigned_units
    strata = observations.strata
    try:
        sample = grouped(plain, observations, _codes(units), _codes(strata))
    except NotComparableError as error:
        assert strata is not None
        raise InputError(
            f"The arms cannot be compared within each {strata.title}: {error}. Give coarser strata, or use --arms or "
            "--where to keep arms that ran side by side."
        ) from None

    assigned = None
    ramped: list[Grouping] = []
    if observations.cases is None:
        weights, noun = _assignment(observations)
        ramped = [dates for dates in observations.likely_dates if _shares_change(observations, weights, dates)]
        assigned = _assigned(observations, weights, noun, ramped)

    sizes, nouns = _sizes(observations, plain, sample)
    return Experiment(
        sample=sample,
        rows=observations.rows,
        sizes=sizes,
        size_nouns=nouns,
        assigned=assigned,
        unit=_title(units),
        strata=_title(strata),
        alternatives=_alternatives(observations, plain, ramped),
    )


def _codes(grouping: "Grouping | None") -> Ints | None:
    return None if grouping is None else grouping.codes.astype(np.intp)


def _title(grouping: "Grouping | None") -> str | None:
    return None if grouping is None else grouping.title


def _sizes(observations: "Observations", plain: Sample, sample: Sample) -> tuple[Floats, list[str]]:
    if observations.assigned_units is not None:
        return sample.clusters.copy(), ["units"] * len(sample.kinds)
    sizes = plain.summary.counts.copy()
    nouns = ["values"] * len(sample.kinds)
    for i, denominators in observations.denominators.items():
        sizes[i] = [np.nansum(of_arm) for of_arm in observations.by_arm(denominators)]
        nouns[i] = _denominator_name(observations, i)
    return sizes, nouns


def _denominator_name(observations: "Observations", i: int) -> str:
    return observations.objective_names[i].rpartition("/")[2].strip()


def _assignment(observations: "Observations") -> tuple[Floats, str]:
    """How many assigned things each row brings, and their name. A unit counts in one of its rows."""
    if observations.spreads:
        i = min(observations.spreads)
        return np.where(np.isnan(observations.values[:, i]), 0, observations.spreads[i].counts), "values"

    units = observations.assigned_units
    if units is None and observations.likely_units:
        units = observations.likely_units[0]
    if units is not None:
        return _once_per_unit(units.codes), f"values of {units.title}"

    for i, denominators in observations.denominators.items():
        trials = np.nan_to_num(denominators)
        is_one_row_each = (observations.rows == 1).all()
        if (trials % 1 == 0).all() and (is_one_row_each or trials.mean() >= MIN_TRIALS_PER_ROW):
            return trials, _denominator_name(observations, i)
    return np.broadcast_to(1.0, len(observations.values)), "rows"


def _once_per_unit(units: "Codes") -> Floats:
    """1 in each unit's first row, and 0 in its others. Every number up to the largest must name a unit."""
    first_rows = np.full(int(units.max()) + 1, len(units))
    np.minimum.at(first_rows, units, np.arange(len(units)))
    is_first = np.zeros(len(units))
    is_first[first_rows] = 1
    return is_first


def _assigned(observations: "Observations", weights: Floats, noun: str, ramped: Sequence["Grouping"]) -> Assigned:
    """`ramped` are the likely dates with which the arms' shares change."""
    counts = np.array([of_arm.sum() for of_arm in observations.by_arm(weights)])
    is_suspicious = shares.is_suspiciously_unequal(counts) and not ramped
    if is_suspicious and observations.strata is not None:
        is_suspicious = not _shares_change(observations, weights, observations.strata)
    return Assigned(counts, noun, is_suspicious)


def _alternatives(observations: "Observations", plain: Sample, ramped: Sequence["Grouping"]) -> list[Alternative]:
    repeating = [units for units in observations.likely_units if np.bincount(units.codes).max() > 1]
    if not repeating and not ramped:
        return []

    unchanged: Sequence[Grouping | None] = [None]
    alternatives = []
    for units, strata in itertools.product(repeating or unchanged, ramped or unchanged):
        unit_codes = _codes(units or observations.assigned_units)
        try:
            sample = grouped(plain, observations, unit_codes, _codes(strata or observations.strata))
        except NotComparableError:
            sample = None
        alternatives.append(Alternative(_title(units), _title(strata), sample))
    return alternatives


def _shares_change(observations: "Observations", weights: Floats, dates: "Grouping") -> bool:
    n_dates = int(dates.codes.max()) + 1
    if n_dates * len(observations.rows) > MAX_CELLS:
        return False
    by_arm = zip(np.split(dates.codes, observations.rows.cumsum()[:-1]), observations.by_arm(weights), strict=True)
    return shares.change_between_strata(np.array([np.bincount(codes, counts, n_dates) for codes, counts in by_arm]))
