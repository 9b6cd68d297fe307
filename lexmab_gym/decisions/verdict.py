"""`decide`, and what it returns."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks, priority
from lexmab_gym.common.internal import Internal
from lexmab_gym.common.text import printable
from lexmab_gym.decisions.analysis import analyze
from lexmab_gym.decisions.notes import order_notes, skew_notes
from lexmab_gym.decisions.settings import DEFAULT_CONFIDENCE, Settings, checked_confidence, checked_objectives
from lexmab_gym.decisions.split import checked_control, planned_shares
from lexmab_gym.decisions.tolerances import checked_tolerances
from lexmab_gym.results.verdict import VerdictRecord
from lexmab_gym.stats.experiment import Experiment, experiment_of
from lexmab_gym.views import verdict_sentence, verdict_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lexmab_gym.logs.options import LogOptions


class Verdict:
    """Which arm leads, and whether that is settled. Printing it gives a table and one sentence.

    Attributes:
        best: The name of the arm that leads now.
        settled: Whether that arm is optimal, at the confidence that was asked for.
        sentence: What to do, in plain words.
    """

    record: Internal[VerdictRecord]

    def __init__(self, ruling: VerdictRecord) -> None:  # The parameter's name is released.
        self.record = ruling
        self.best = self.record.best
        self.settled = self.record.settled
        self.sentence = verdict_sentence.sentence(self.record)

    def to_dict(self) -> dict[str, Any]:
        """Returns what `lexmab decide --json` prints: each arm's means and intervals, what is open, and the notes."""
        return self.record.to_dict() | {"sentence": self.sentence}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw a panel for each objective, with the intervals and the tolerance.

        Args:
            path: If given, the figure is saved there too, as .png, .pdf or .svg.

        Returns:
            The Matplotlib figure.
        """
        from lexmab_gym.views import style
        from lexmab_gym.views.verdict_plot import verdict_figure

        with style.plotting():
            figure = verdict_figure(self.record)
            if path is not None:
                style.save(figure, Path(path))
        return figure

    def __str__(self) -> str:
        tables = [f"{table.plain()}\n{printable(caption)}" for table, caption in verdict_table.tables(self.record)]
        notes = [printable(note) for note in self.record.notes]
        return "\n".join(["\n\n".join(tables), *notes, "", printable(self.sentence)])

    __repr__ = __str__


@checks.spellchecked
def decide(
    source: Any,
    *,
    arm: str | Sequence[str] | None = None,
    objectives: str | Sequence[str],
    tolerance: ArrayLike | Sequence[float | str] = 0,
    thresholds: Sequence[float | None] | float | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
    case: str | Sequence[str] | None = None,
    final: bool = False,
    arms: str | Sequence[str] | None = None,
    drop_missing: bool = False,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    count: str | None = None,
    control: str | None = None,
    split: Sequence[float] | Mapping[str, float] | str | None = None,
) -> Verdict:
    """Say which arm of a table is best by ranked objectives, and whether that is settled. Ask as often as you like.

    Arms must have been assigned at random or by an agent, or all tried on the same cases. The table, and the
    keywords that are not listed here, are as for `Instance.from_log`.

    Args:
        source: A file's path or a data frame, or a list of these.
        arm: The column that names each row's arm, or several that name it together.
        objectives: In order of priority, such as ["ok", "min:ms"].
        tolerance: How far an arm may fall behind the best and stay in the running: a number, or one for each
            objective, in its own units. "rel:5%" is that share of the best mean that is still in.
        thresholds: For each objective, a mean that is good enough, or None. An arm stays in if it meets the
            threshold or is within the tolerance of the best.
        confidence: At 0.95, at most 5% of experiments ever get a wrong "settled".
        case: The column that names the case on which every arm was tried. Arms are then compared case by case.
        final: This is the only look at the data, and its size was fixed beforehand. That needs fewer rows.
        unit: The column that names what was assigned to an arm, such as a user. Its rows count together.
        strata: The column within whose values, such as days, arms are compared. Give it if their shares changed.
        where: Only the rows that meet these conditions, such as ["country=US", "age>=18"].
        count: For an objective "mean±sd", the column that says how many values each row stands for.
        control: An arm with which to set the others side by side, by their differences and lifts.
        split: The planned shares: a list in the arms' sorted order, or a dictionary. A mismatch withholds the verdict.

    Returns:
        A `Verdict`, with the leading arm, whether it is settled, and a sentence that says what to do.

    Example:
        >>> from lexmab_gym import decide
        >>> table = {"page": ["old", "new"], "visits": [10_000, 10_000], "signups": [500, 650]}
        >>> verdict = decide(table, arm="page", objectives="signups/visits")
        >>> verdict.best, verdict.settled
        ('new', True)
        >>> verdict.sentence
        'Choose new: it is best by your priorities, at 95% confidence.'
    """
    from lexmab_gym.logs.options import LogOptions  # PyArrow is slow to import.

    options = LogOptions.of(
        arm=arm,
        objectives=objectives,
        case=case,
        arms=arms,
        drop_missing=drop_missing,
        skip_missing=skip_missing,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        unit=unit,
        strata=strata,
        where=where,
        count=count,
    )
    return decide_on(source, options, Question(tolerance, thresholds, confidence, final, control, split))


class Question(NamedTuple):
    """The keywords of `decide` that are not about reading the table, as they were given."""

    tolerance: Any
    thresholds: Any
    confidence: Any
    final: Any
    control: Any
    split: Any


@checks.within_memory("this table", "Keep only the columns that you need")
def decide_on(source: Any, options: "LogOptions", question: Question) -> Verdict:
    """`decide`, for a caller that already has its `LogOptions`."""
    from lexmab_gym.logs.reading import read_observations

    # Reading may take long, so a bad setting is refused first.
    n_objectives = len(options.objectives)
    confidence = checked_confidence(question.confidence)
    absolute, relative = checked_tolerances(question.tolerance, n_objectives)
    thresholds = checks.partial_thresholds(question.thresholds, n_objectives)
    final = checks.flag("final", question.final)
    if question.split is not None and options.has_cases:
        raise checks.InputError("--split (split=) does not go with cases, on which every arm is tried. Leave it out.")

    observations = read_observations(source, options)
    experiment = experiment_of(observations)
    arms = observations.arm_names
    names = observations.objective_names
    means = experiment.sample.summary.means
    if not np.isnan(means).any() and relative == [None] * n_objectives:
        priority.warn_of_one_tolerance(question.tolerance, means.T, names)

    objectives = checked_objectives(names, observations.minimized, observations.units, absolute, thresholds)
    objectives = [
        dataclasses.replace(objective, relative_tolerance=relative[i], quantile=observations.quantiles.get(i))
        for i, objective in enumerate(objectives)
    ]
    control = None if question.control is None else checked_control(arms, question.control)
    split = None if question.split is None else planned_shares(question.split, arms, may_name_others=bool(options.arms))
    settings = Settings(objectives, confidence, final, control, split)
    return verdict_on(experiment, settings, arms, observations.notes)


def verdict_on(experiment: Experiment, settings: Settings, names: Sequence[str], notes: Sequence[str]) -> Verdict:
    """Analyze an experiment, and add notes on where the settings may not do what the user meant."""
    record = analyze(experiment, settings, names, notes)
    record.notes.extend(order_notes(record, experiment.sample))
    record.notes.extend(skew_notes(record, experiment.sample, settings))
    return Verdict(record)
