"""LexElim-Out: eliminate arms one objective after another."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.elimination import (
    EliminationAgent,
    State,
    eliminate,
    most_uncertain,
    skip_ahead,
    update,
)
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.compiling import compiled


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.untried[0]:
        return next_untried(tally)

    arm = most_uncertain(state, rng)
    for i, tie_count in enumerate(state.prior):
        if state.active.size[0] > tie_count:
            eliminate(tally, state, i, 2 * state.radii[arm])
            break
    return arm


def checked_tie_counts(value: ArrayLike, n_arms: int, n_objectives: int) -> list[int]:
    given = checks.per_objective("tie_counts", value, n_objectives)
    counts = [checks.whole_number("Each of tie_counts", count, 1, n_arms) for count in given]
    if (np.diff(counts) > 0).any():
        raise InputError(f"tie_counts cannot grow from one objective to the next, got {counts}.")
    return counts


class LexElimOut(EliminationAgent):
    """Knows how many arms tie the optimum. Proven (Xue, Wan, Lu and Zhang, 2025).

    Plays the active arm with the largest radius c = sqrt(4 / N * log(6 K D N / delta)), where N is the arm's number of
    rewards, K the number of arms and D that of objectives. In the first objective that has more active arms than its
    tie count, it eliminates those more than 2c below the best.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        tie_counts: For each objective i, how many arms match the optimum in objectives 0 to i, itself included.
        delta: The chance allowed for any confidence interval to miss.
        noise_scale: Multiplies the radius: a number, or one per objective.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead)
    _extra_checks: ClassVar = {"tie_counts": checked_tie_counts}

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        tie_counts: ArrayLike,
        delta: float = 0.1,
        noise_scale: ArrayLike = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, tie_counts=tie_counts, delta=delta, noise_scale=noise_scale)

    def _prior(self) -> Floats:
        return np.array(self._parameters["tie_counts"], np.float64)
