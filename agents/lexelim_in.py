"""LexElim-In: eliminate arms on all objectives at once."""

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
from lexmab_gym.agents.kit.parameters import trade_off_multiples
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common.checks import Floats
from lexmab_gym.common.compiling import compiled


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.untried[0]:
        return next_untried(tally)

    arm = most_uncertain(state, rng)
    for i, multiple in enumerate(state.prior):
        eliminate(tally, state, i, multiple * state.radii[arm])
    return arm


class LexElimIn(EliminationAgent):
    """Knows a bound on how objectives trade off. Proven (Xue, Wan, Lu and Zhang, 2025).

    Plays the active arm with the largest radius c = sqrt(4 / N * log(6 K D N / delta)), where N is the arm's number of
    rewards, K the number of arms and D that of objectives. In each objective i in turn, it eliminates the arms more
    than (2 + 4L + ... + 4L^i) c below the best. It seeks the strict optimum, whatever an instance's tolerance.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        trade_off: L. No arm beats the optimum in an objective by more than L times its largest gap in the
            earlier ones, each gap measured in its objective's `noise_scale`.
        delta: The chance allowed for any confidence interval to miss.
        noise_scale: Multiplies the radius: a number, or one per objective.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        trade_off: float,
        delta: float = 0.1,
        noise_scale: ArrayLike = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, trade_off=trade_off, delta=delta, noise_scale=noise_scale)

    def _prior(self) -> Floats:
        return trade_off_multiples(self._parameters["trade_off"], self.n_objectives)
