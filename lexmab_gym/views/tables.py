"""Results as rows of plain text. Whoever shows them escapes them.

The numbers of digits and rows here are judgements of what is easy to read.
"""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lexmab_gym.common.checks import Floats
from lexmab_gym.common.specs import assignments
from lexmab_gym.common.text import Table, for_spreadsheet, format_number
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.ranking import standings
from lexmab_gym.results.result import Result
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.stats.replications import estimate

NO_PRIORS = "nothing"
"""What an agent without priors was "told beforehand"."""
UNDECLARED_PRIORS = "not declared"
"""A user's agent that states no priors may have been told anything."""

_MARGIN_DIGITS = 2
_OUTCOME_DIGITS = 4
_CSV_DIGITS = 12
"""Significant digits."""

_NEGLIGIBLE_MARGIN = 1e-9
"""Relative to the mean. A margin so small is taken for rounding error."""
_MAX_PLAIN_PLACES = 8
"""A margin whose last digit lies further than this from the decimal point is written with an exponent."""
_MAX_PLAIN_NUMBER = 1e15
"""Not far above this, a float no longer holds every whole number."""

_CSV_HEADER = ("instance", "agent", "priors", "runs", "regret", "round", "objective", "mean", "sd", "ci_low", "ci_high")
_CSV_CONDITIONS_HEADER = ("interval_over", "priors_from", "delay", "wrappers", "leapt")


def with_margin(mean: float, margin: float) -> str:
    """Such as "12.3 ± 4.5": the margin to two digits, and the mean to the same place. A NaN margin is left out."""
    if math.isnan(margin):
        return format_number(mean)
    if margin <= _NEGLIGIBLE_MARGIN * abs(mean):
        return f"{format_number(mean)} ± 0"

    rounded_margin = float(f"{margin:.{_MARGIN_DIGITS}g}")
    decimals = _MARGIN_DIGITS - 1 - _exponent(rounded_margin)  # -1 rounds to tens.
    if abs(decimals) <= _MAX_PLAIN_PLACES:
        return f"{_rounded(mean, decimals)} ± {_rounded(margin, decimals)}"

    size = margin if mean == 0 else abs(mean)
    mantissa_decimals = max(_exponent(size) + decimals, 0)
    return f"{mean:.{mantissa_decimals}e} ± {margin:.{_MARGIN_DIGITS - 1}e}"


def _exponent(size: float) -> int:
    return math.floor(math.log10(size))


def _rounded(value: float, decimals: int) -> str:
    rounded = round(float(value), decimals) + 0.0  # Adding 0 turns -0 into 0.
    return f"{rounded:,.{max(decimals, 0)}f}"


def significant(value: float, digits: int) -> str:
    """So many significant digits or the whole part, whichever is more."""
    if 10**digits - 0.5 <= abs(value) < _MAX_PLAIN_NUMBER:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def _priors(result: Result) -> str:
    if not result.declares_priors:
        return UNDECLARED_PRIORS
    return assignments(result.priors) if result.priors else NO_PRIORS


def in_users_units(problem: Problem, rewards: Floats) -> Floats:
    return problem.flipped(rewards) + 0.0  # Adding 0 turns -0 into 0.


def mean_outcomes(result: Result) -> dict[str, str]:
    """An agent's mean outcome in each objective, by the title of its column. Empty without contexts.

    With contexts, these show what the agent gained over the best single arm.
    """
    if result.totals is None:
        return {}
    means = in_users_units(result.instance, result.mean_rewards.mean(axis=0))
    names = result.instance.objective_names
    return {f"mean {name}": significant(mean, _OUTCOME_DIGITS) for name, mean in zip(names, means, strict=True)}


def final_regret(board: Scoreboard, result: Result) -> list[str]:
    """For each objective, an agent's mean regret at the horizon ± half the width of its 95% interval."""
    regret = estimate(board.regret(result)[:, -1])
    return [with_margin(mean, margin) for mean, margin in zip(regret.mean, regret.margin, strict=True)]


def regret_table(board: Scoreboard) -> Table:
    """A row for each agent: its final regret, its share of optimal pulls and its priors."""
    rows = []
    for result in board.results:
        outcomes = mean_outcomes(result).values()
        optimal_share = f"{result.optimal_share:.1%}"
        rows.append([result.agent, *final_regret(board, result), *outcomes, optimal_share, _priors(result)])

    outcome_titles = mean_outcomes(board.results[0]).keys()
    header = ["agent", *board.instance.objective_names, *outcome_titles, "optimal pulls", "told beforehand"]
    return Table(header, rows, numeric=range(1, len(header) - 1))


def ranking_table(board: Scoreboard) -> Table:
    """The regret table, best first, with each agent's rank and those it cannot be told apart from."""
    regrets = regret_table(board)
    ranking = standings(board)
    agents_per_rank = Counter(standing.rank for standing in ranking)
    has_ties = any(standing.tied_with for standing in ranking)

    rows = []
    for index in sorted(range(len(ranking)), key=lambda index: ranking[index].rank):
        standing = ranking[index]
        rank = str(standing.rank)
        if agents_per_rank[standing.rank] > 1:
            rank += "="
        row = [rank, *regrets.rows[index]]
        if has_ties:
            row.append("; ".join(board.results[other].agent for other in standing.tied_with))
        rows.append(row)

    header = ["rank", *regrets.header]
    if has_ties:
        header.append("ties with")
    return Table(header, rows, numeric=(0, *range(2, len(regrets.header))))


def parameters_table(board: Scoreboard) -> Table:
    """A row for each agent: its priors, and its other parameters."""
    rows = []
    for result in board.results:
        others = {
            name: value for name, value in result.parameters.items() if name not in result.priors and value is not None
        }
        rows.append([result.agent, _priors(result), assignments(others)])
    return Table(["agent", "told beforehand", "other parameters"], rows)


def regret_csv(boards: Sequence[Scoreboard]) -> bytes:
    """A row for each instance, agent, kind of regret, round and objective."""
    rows: list[Sequence[Any]] = [_CSV_HEADER + _CSV_CONDITIONS_HEADER]
    for board in boards:
        for result in board.results:
            rows.extend(_regret_rows(board, result))
    return _as_csv(rows)


def _regret_rows(board: Scoreboard, result: Result) -> Iterator[list[Any]]:
    priors = assignments(result.priors) if result.declares_priors else UNDECLARED_PRIORS
    labels = [board.instance.name, result.agent, priors, len(result.runs)]
    interval_over = "instances" if isinstance(board.instance, InstanceFamily) else "runs"
    priors_from = result.priors_from if result.priors else ""
    conditions = [interval_over, priors_from, result.delay, " ".join(result.wrappers), int(result.leapt)]
    for kind in board.kinds:
        mean, sd, margin = estimate(board._replace(kind=kind).regret(result))
        by_checkpoint = np.stack([mean, sd, mean - margin, mean + margin], axis=-1).tolist()
        for rounds, by_objective in zip(result.checkpoints.tolist(), by_checkpoint, strict=True):
            for objective, statistics in zip(board.instance.objective_names, by_objective, strict=True):
                yield [*labels, kind, rounds, objective, *statistics, *conditions]


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([_csv_cell(value) for value in row])

    content = text.getvalue()
    encoding = "ascii" if content.isascii() else "utf-8-sig"  # Excel needs the byte order mark to see UTF-8.
    return content.encode(encoding)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{_CSV_DIGITS}g}"
    if isinstance(value, str):
        return for_spreadsheet(value)
    return value
