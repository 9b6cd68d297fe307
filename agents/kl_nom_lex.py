"""KL-NOM-LEX: NOM-LEX's prior, with a likelihood in place of its confidence intervals."""

from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.likelihood import LikelihoodAgent, State, select, skip_while_it_leads
from lexmab_gym.agents.kit.noise import divergence
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import Floats
from lexmab_gym.common.compiling import compiled


@compiled
def misfit(state: State, i: int, estimate: float) -> float:
    threshold = state.prior[i]
    return divergence(state.noise, i, estimate, threshold) if estimate < threshold else 0.0


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    n = tally.counts[arm]
    total_divergence = 0.0
    for i in range(tally.sums.shape[1]):
        total_divergence += misfit(state, i, tally.sums[arm, i] / n)
    state.plausibility[arm] = -n * total_divergence


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_while_it_leads(misfit, tally, state, arm, limits)


class KLNOMLex(LikelihoodAgent):
    """Knows thresholds that only optimal arms meet. No proof, but far less regret than NOM-LEX in our measurements.

    Plays the arm with the least N * sum of KL(estimate, threshold), over the objectives where the estimate
    falls short. N is the arm's number of rewards, and KL the Kullback-Leibler divergence. This is our own variant of
    Hüyük and Tekin's NOM-LEX.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        thresholds: For each objective, a value below the optimal arm's mean and above that of every arm
            that drops out on this objective.
        reward_range: (lowest, highest), or a pair per objective. (0, 1) unless `noise_scale` is given.
        noise_scale: The noise's standard deviation. Below half the range, the divergence is Gaussian.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        thresholds: ArrayLike,
        reward_range: ArrayLike | None = None,
        noise_scale: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            n_arms, n_objectives, seed, thresholds=thresholds, reward_range=reward_range, noise_scale=noise_scale
        )
