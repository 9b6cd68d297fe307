"""What a reader should know about an instance before trusting a comparison on it."""

from collections import Counter

import numpy as np

from lexmab_gym.common.text import listed
from lexmab_gym.instances import priority
from lexmab_gym.instances.instance import Instance

_SURE = 0.975  # For two arms, this is a two-sided test at 5%.


def findings(instance: Instance) -> list[str]:
    optimal = listed([instance.arm_names[arm] for arm in instance.optimal_arms], "; ")
    notes = [f"Optimal: {optimal}."]
    if instance.tolerance.any():
        notes.append(f"Tolerance: {', '.join(f'{value:g}' for value in instance.tolerance)}.")
    if instance.n_objectives > 1 and instance.n_arms > 1 and instance.dropped_at.count(0) == instance.n_arms - 1:
        notes.append(
            f"The first objective, {instance.objective_names[0]}, alone decides. For the others to count, "
            f"give {'a wider' if instance.tolerance[0] else 'a'} --tolerance: how far below the best an arm may "
            "fall and stay in the running."
        )
    spans = np.ptp(instance.reward_range, axis=1)
    for name, span, tolerance in zip(instance.objective_names, spans, instance.tolerance, strict=True):
        if span == 0:
            notes.append(f"Every row has the same outcome in {name}, so it cannot tell arms apart.")
        elif tolerance >= span:
            notes.append(
                f"The tolerance of {name}, {tolerance:g}, covers its whole range of {span:g}, so it rules out no arm. "
                "A tolerance is in the objective's own units: 8 points of a rate are 0.08."
            )
    return notes + _sampling_noise(instance)


def _sampling_noise(instance: Instance) -> list[str]:
    """Redraw a log's means within their standard errors, and see how often the winner changes."""
    log = instance.origin.log
    if log is None:
        return []
    rows = log.rows[:, None] if log.samples is None else log.samples.clip(1)
    # One imagined row at full noise keeps an arm with a few identical rows from looking certain.
    errors = np.sqrt(rows * log.deviations**2 + log.noise_scale**2) / rows
    winner = priority.rank(instance.means, instance.tolerance).best
    rng, draws = np.random.default_rng(0), int(np.clip(2e7 // instance.means.size, 50, 2000))
    rivals: Counter[int] = Counter()
    for _ in range(draws):
        ranking = priority.rank(rng.normal(instance.means, errors), instance.tolerance)
        if ranking.dropped_at[winner] < instance.n_objectives and ranking.best not in instance.optimal_arms:
            rivals[ranking.best] += 1
    holds = 1 - rivals.total() / draws
    if holds >= _SURE:
        return []
    names = listed([instance.arm_names[arm] for arm, _ in rivals.most_common(3)], "; ")
    return [
        f"{instance.arm_names[winner]} is within sampling noise of {names}: it wins in {holds:.0%} of redraws of "
        "the means within their standard errors. More rows could change the winner."
    ]
