"""Turn observations into rewards whose mean is each arm's mean in the table."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.threads import in_threads
from lexmab_gym.instances import priority, rewards
from lexmab_gym.instances.observations import Observations
from lexmab_gym.instances.summary import LogSummary


class Replay(NamedTuple):
    means: Floats
    summary: LogSummary
    source: rewards.RewardSource


class _Figures(NamedTuple):
    """Of one objective, for each arm."""

    means: Floats
    deviations: Floats
    samples: Floats
    is_coin: bool


def replay(seen: Observations, tolerance: Floats) -> Replay:
    """Uses up `seen.values`, which a log can make too large to copy."""
    table = seen.values
    is_rate = [seen.is_rate(i) for i in range(table.shape[1])]
    signs = np.where(seen.minimized, -1.0, 1.0)
    table *= signs
    table += 0.0  # This leaves no negative zero.
    figures = in_threads(lambda i: _figures(seen, i, is_rate[i]), range(table.shape[1]))
    means, deviations, samples, coins = (np.array(each).T for each in zip(*figures, strict=True))
    for arm, i in np.argwhere(np.isnan(means)):
        means[arm, i] = stand_in(seen, means, tolerance, arm, i)
    for i in np.flatnonzero(is_rate | (samples != seen.rows[:, None]).any(axis=0)):
        gaps = np.ones(len(table), bool) if is_rate[i] else np.isnan(table[:, i])
        table[gaps, i] = means[:, i].repeat(seen.rows)[gaps]

    with ThreadPoolExecutor(1) as pool:
        hashing = pool.submit(hashlib.sha256, table.data)
        low, high = (np.array([extreme(column) for column in table.T]) for extreme in (np.min, np.max))
    low, high = np.where(coins, np.minimum(signs, 0), low), np.where(coins, np.maximum(signs, 0), high)
    two_valued = coins | [_has_only(column, a, b) for column, a, b in zip(table.T, low, high, strict=True)]
    deviations[:, low == high] = 0
    summary = LogSummary(
        rows=seen.rows,
        deviations=deviations,
        noise_scale=np.where(two_valued, (high - low) / 2, deviations.max(axis=0)),
        reward_range=np.column_stack([low, high]),
        digest=hashing.result().hexdigest(),
        samples=None if (samples == seen.rows[:, None]).all() else samples.astype(np.int64),
    )
    return Replay(means.clip(low, high), summary, rewards.replay(table, seen.rows, signs * coins))


def _has_only(column: Floats, a: float, b: float) -> bool:
    return all(((part == a) | (part == b)).all() for part in (column[:1000], column))


def _figures(seen: Observations, i: int, is_rate: bool) -> _Figures:
    """A ratio's rows become what each adds to it, to first order. They have its mean and its noise."""
    column, found = seen.values[:, i], []
    has_gaps = bool(np.isnan(column.sum()))
    weights = seen.by_arm(seen.denominators[i]) if i in seen.denominators else None
    for arm, own in enumerate(seen.by_arm(column)):
        known = ~np.isnan(own) if has_gaps else slice(None)
        values, below = own[known], None if weights is None else weights[arm][known]
        if not len(values) or (below is not None and not below.any()):
            own[:] = np.nan
            found.append((np.nan, 0, 0))
        elif below is None:  # One column at a time, NumPy sums in pairs. That is exact enough for equal means to tie.
            found.append((values.mean(), values.std(), len(values)))
        elif is_rate:
            rate = values.sum() / below.sum()
            found.append((rate, np.sqrt(abs(rate) * (1 - abs(rate))), below.sum()))
        else:
            ratio = values.sum() / below.sum()
            own[known] = ratio + (values - ratio * below) / below.mean()
            found.append((ratio, own[known].std(), len(values)))
    is_event = has_gaps and weights is None and _has_only(column[~np.isnan(column)], 0, -1 if seen.minimized[i] else 1)
    means, deviations, samples = np.array(found, np.float64).T
    return _Figures(means, deviations, samples, is_rate or is_event)


def stand_in(seen: Observations, means: Floats, tolerance: Floats, arm: int, i: int) -> float:
    """For an arm that never has objective i, the worst of the others. That is safe only once it is out anyway."""
    name, objective = seen.arm_names[arm], seen.objective_names[i]
    earlier = np.where(np.isnan(means[:, :i]), -np.inf, means[:, :i])
    if (
        i == 0
        or np.isnan(means[:, i]).all()
        or priority.rank(earlier.clip(-checks.MAX_MAGNITUDE), tolerance[:i]).dropped_at[arm] == i
    ):
        raise InputError(
            f"The arm {name!r} has no value of {objective}, so it cannot be ranked. Give it one, or name the others "
            "with --arms (arms=)."
        )
    checks.warn(f"{name} has no value of {objective}. It is out before that counts, and is shown with the worst mean.")
    return float(np.nanmin(means[:, i]))
