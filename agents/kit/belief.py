"""Which arm looks best from estimates alone, for agents with no sharper criterion of their own."""

import numpy as np

from lexmab_gym.common.checks import Floats, Ints

_STANDARD_ERRORS = 3


def cautious(estimates: Floats, counts: Ints, noise_scale: Floats) -> Floats:
    """One standard error lower, so that one lucky reward does not make a recommendation."""
    return np.asarray(estimates - noise_scale / np.sqrt(counts)[:, None])


def best_by_priority(estimates: Floats, counts: Ints, noise_scale: Floats, widest_tie: Floats | None = None) -> int:
    """The lexicographic best, where arms tie in an objective until their noise tells them apart."""
    scores, rows = cautious(estimates, counts, noise_scale), np.arange(len(counts))
    for i in range(estimates.shape[1] - 1):
        leader = rows[scores[rows, i].argmax()]
        # The leader's precision alone sets the tie: a barely tried arm must not tie through its own noise.
        tie = _STANDARD_ERRORS * noise_scale[i] * np.sqrt(2 / counts[leader])
        if widest_tie is not None:
            tie = min(tie, widest_tie[i])
        rows = rows[estimates[rows, i] >= estimates[leader, i] - tie]
    return int(rows[scores[rows, -1].argmax()])
