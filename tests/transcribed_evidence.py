"""docs/evidence.md, read plainly: every arm is heard, and nothing is kept between calls."""

import math

import numpy as np


def exceeds(b, a, margin, span):
    """From two arms' rewards in one objective."""
    gap = np.mean(b) - np.mean(a) - margin
    if gap <= 0:
        return 0
    low, high = min(*b, *a), max(*b, *a)
    low, high = span if low == high else (low, high)
    variance = np.var(b) / len(b) + np.var(a) / len(a)
    ends = ((np.mean(b) - low, b), (high - np.mean(a), a))
    reach = max(max(distance - np.var(own) / distance, 0) / len(own) if distance > 0 else 0 for distance, own in ends)
    if variance + reach == 0:
        reach = (high - low) / min(len(a), len(b))
    return gap**2 / (2 * (variance + 2 / 3 * gap * reach)) if variance + reach else math.inf


def sure_and_out(rewards, tolerance):
    """`rewards` has, for each arm, its rows. Also gives each arm's threats, as objectives by rivals."""
    arms = range(len(rewards))
    sure, out, threats = [math.inf for _ in arms], [0 for _ in arms], [[] for _ in arms]
    for i, slack in enumerate(tolerance):
        own = [rows[:, i] for rows in rewards]
        span = min(map(min, own)), max(map(max, own))
        for b in arms:
            threats[b].append(
                [max(out[c], exceeds(own[b], own[c], -slack, span)) if c != b else math.inf for c in arms]
            )
        out = [max(out[a], *(min(sure[b], exceeds(own[b], own[a], slack, span)) for b in arms)) for a in arms]
        sure = [min(sure[b], *threats[b][-1]) for b in arms]
    return sure, out, threats
