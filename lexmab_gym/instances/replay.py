"""Turn a log with a row per observation into each arm's rewards."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError, Ints
from lexmab_gym.instances.arms import NO_ARM, arms_of, is_summary
from lexmab_gym.instances.objectives import Objective, as_list, indicator, names_of, readings
from lexmab_gym.instances.summary import LogSummary
from lexmab_gym.tables.numbers import NumberReader, looks_like_number
from lexmab_gym.tables.source import blaming, path_of, read_columns
from lexmab_gym.tables.table import Column, Columns, ReadOptions, tidy


class Log(NamedTuple):
    name: str | None
    arm_names: list[str]
    objective_names: list[str]
    minimized: tuple[bool, ...]
    rewards: Floats
    """A row per observation, grouped by arm."""
    means: Floats
    summary: LogSummary


def read_log(source: Any, arm: Any, objectives: Any, options: ReadOptions, drop_missing: bool) -> Log:
    arm_columns, specs = as_list("arm", arm), as_list("objectives", objectives)
    checks.whole_number("The number of objectives", len(specs), 1, checks.MAX_OBJECTIVES)
    with blaming(source):
        table = read_columns(source, [[name] for name in arm_columns] + [list(readings(s)) for s in specs], options)
        if not len(table.row_numbers):
            raise InputError("It has no rows below its header.")
        labels, outcomes = table.columns[: len(arm_columns)], table.columns[len(arm_columns) :]
        goals = [readings(spec)[column.name] for spec, column in zip(specs, outcomes, strict=True)]
        names, arms = arms_of(labels)
        rewards = _rewards(table, outcomes, goals, options.decimal)
        usable = _usable_rows(table, names, arms, rewards, goals, drop_missing)
    del table, labels, outcomes  # The text is the largest thing in memory.
    pa.default_memory_pool().release_unused()

    rows = np.bincount(arms[usable], minlength=len(names))
    order = np.argsort(np.where(usable, arms, len(names)).astype(np.min_scalar_type(len(names))), kind="stable")
    grouped = rewards.take(order[: rows.sum()], axis=0)
    path, kept = path_of(source), [name for name, count in zip(names, rows, strict=True) if count]
    about = (path.name if path else None, kept, names_of(goals, specs), tuple(goal.minimized for goal in goals))
    return Log(*about, grouped, *_summarize(grouped, rows[rows > 0]))


def _rewards(table: Columns, outcomes: Sequence[Column], goals: Sequence[Objective], decimal: str | None) -> Floats:
    numeric = [column for column, goal in zip(outcomes, goals, strict=True) if goal.value is None]
    reader = NumberReader(numeric, table.row_numbers, table.delimiter, decimal)
    rewards = np.empty((len(table.row_numbers), len(goals)))
    for i, (column, goal) in enumerate(zip(outcomes, goals, strict=True)):
        values = reader.read(column) if goal.value is None else indicator(column, goal.value)
        rewards[:, i] = 0 - values if goal.minimized else values + 0  # Neither leaves a negative zero.
    return rewards


def _usable_rows(
    table: Columns, names: list[str], arms: Ints, rewards: Floats, goals: Sequence[Objective], drop_missing: bool
) -> Bools:
    data = np.ones(len(arms), bool)
    label = _cell(table.columns[0], len(arms) - 1)
    if is_summary(label) and len(arms) > len(names) and (arms[-1] == NO_ARM or (arms == arms[-1]).sum() == 1):
        data[-1] = False
        checks.warn(f"Row {table.row_numbers[-1]:,}, {label!r}, sums up the others and was left out.")
    faulty = data & ((arms == NO_ARM) | np.isnan(rewards).any(axis=1))
    usable: Bools = data & ~faulty
    if faulty.any() and not (drop_missing and usable.any()):
        _refuse_row(table, rewards, goals, faulty, hopeless=not usable.any())
    if faulty.any():
        lost, had = (np.bincount(arms[rows] + 1, minlength=len(names) + 1) for rows in (faulty, data))
        losses = [f"{name} lost {lost[arm]:,} of {had[arm]:,}" for arm, name in enumerate(names, start=1) if had[arm]]
        losses += [f"{lost[0]:,} had no arm"] * bool(lost[0])
        checks.warn(f"Dropped {faulty.sum():,} of {data.sum():,} rows: {'; '.join(losses)}.")
    return usable


def _cell(column: Column, index: int) -> str:
    value = column.cells[index].as_py()
    return "" if value is None else tidy(str(value))


def _refuse_row(
    table: Columns, rewards: Floats, goals: Sequence[Objective], faulty: Bools, *, hopeless: bool
) -> NoReturn:
    index, n_labels = int(faulty.argmax()), len(table.columns) - rewards.shape[1]
    bad = [*(not _cell(column, index) for column in table.columns[:n_labels]), *np.isnan(rewards[index])]
    place = bad.index(True)
    column = table.columns[place]
    cell = _cell(column, index)
    fault = f"{cell[:60]!r} is missing, or not a number or a yes or no" if cell else "the cell is empty"
    fix = (
        "No row is complete"
        if hopeless
        else f"Correct it, or leave out all {faulty.sum():,} such rows with --drop-missing (drop_missing=True)"
    )
    hint = ""
    if place >= n_labels and goals[place - n_labels].value is not None:
        hint = f" If this is an outcome too, such as no error, the objective {column.name}={cell} counts such cells."
    elif cell[:1].isalpha():
        hint = f" To count one value of a text column, write {column.name}=VALUE."
    elif looks_like_number(cell):
        hint = " If --decimal (decimal=) is given, check that it is this cell's mark."
    raise InputError(f"Row {table.row_numbers[index]:,}, column {column.name!r}: {fault}. {fix}.{hint}")


def _summarize(rewards: Floats, rows: Ints) -> tuple[Floats, LogSummary]:
    # One column at a time, NumPy sums in pairs. That is exact enough for equal means to tie.
    by_arm = [group.T for group in np.split(rewards, rows.cumsum()[:-1])]
    means = np.array([[column.mean() for column in group] for group in by_arm])
    deviations = np.array([[column.std() for column in group] for group in by_arm])
    low, high = (np.array([extreme(column) for column in rewards.T]) for extreme in (np.min, np.max))
    two_valued = np.array(
        [((column == a) | (column == b)).all() for column, a, b in zip(rewards.T, low, high, strict=True)]
    )
    deviations[:, low == high] = 0
    summary = LogSummary(
        rows=rows,
        deviations=deviations,
        noise_scale=np.where(two_valued, (high - low) / 2, deviations.max(axis=0)),
        reward_range=np.column_stack([low, high]),
        digest=hashlib.sha256(rewards.data).hexdigest(),
    )
    return means.clip(low, high), summary
