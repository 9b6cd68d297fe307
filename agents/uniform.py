"""Uniform random choice: what an A/B test does."""

from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.draws import Stream, uniform_index
from lexmab_gym.agents.kit.rule import ANY_ARM, Rule
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import MAX_HORIZON, Floats
from lexmab_gym.common.compiling import compiled


@compiled
def select(tally: Tally, state: tuple[()], rng: Stream) -> int:
    return uniform_index(rng, len(tally.counts))


@compiled
def skip_ahead(tally: Tally, state: tuple[()], arm: int, limits: Floats) -> tuple[int, int]:
    return ANY_ARM, MAX_HORIZON


class RandomAgent(BanditAgent):
    """Plays every arm with the same probability, as an A/B test does.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        noise_scale: The noise's standard deviation: a number, or one per objective. Only `recommend` uses it, to
            judge which estimates tie.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, skip_ahead=skip_ahead)
    _waits_for_every_arm = False

    def __init__(
        self, n_arms: int, n_objectives: int, *, noise_scale: ArrayLike = 0.5, seed: int | None = None
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, noise_scale=noise_scale)

    def _new_state(self) -> tuple[()]:
        return ()
