"""NOM-LEX (Hüyük and Tekin): OM-LEX with a one-sided test in line 6."""

from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.arm_set import set_membership
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.agents.om_lex import State, SweepingAgent, options, select, skip_while_candidates_stay, sum_radius
from lexmab_gym.common.checks import Floats
from lexmab_gym.common.compiling import compiled


@compiled
def is_candidate(tally: Tally, state: State, arm: int) -> bool:
    """The test of line 6, which an estimate above its threshold always passes."""
    for i in range(tally.sums.shape[1]):
        shifted_sum = tally.sums[arm, i] - tally.counts[arm] * state.prior[i]
        radius = state.noise_scale[i] * state.sum_radii[arm]
        if not shifted_sum > -radius:
            return False
    return True


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    """As in OM-LEX, the radius is brought up to date only if the arm fails with the old one."""
    passes = is_candidate(tally, state, arm)
    if not passes:
        state.sum_radii[arm] = sum_radius(tally.counts[arm])
        passes = is_candidate(tally, state, arm)
    set_membership(state.candidates, arm, passes)


@compiled
def one_sided_margin(shifted_sum: float, radius: float) -> float:
    return radius + shifted_sum


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_while_candidates_stay(one_sided_margin, tally, state, arm, limits)


class NOMLex(SweepingAgent):
    """Knows thresholds that only optimal arms meet. Proven bounded regret (Hüyük and Tekin, Theorem 2).

    Plays uniformly among the arms with estimate - threshold > -sqrt(4 log N / N) in every objective, where N is the
    arm's number of rewards. When there are none, plays every arm once. Its satisficing regret is bounded for any
    thresholds that some arm meets.

    It is from Hüyük and Tekin, "Lexicographic Multiarmed Bandit" (arXiv 1907.11605), who call the thresholds
    near-lexicographic optimal expected rewards.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        thresholds: For each objective, a value below the optimal arm's mean and above that of every arm
            that drops out on this objective.
        noise_scale: Multiplies the radius: a number, or one per objective. 1 is the paper.
        seed: For the agent's own random stream.

    Example:
        Only arm 0 meets both thresholds.

        >>> from lexmab_gym import Instance, simulate
        >>> from lexmab_gym.agents import NOMLex
        >>> instance = Instance([[0.8, 0.7], [0.8, 0.2], [0.3, 0.9]])
        >>> agent = NOMLex(3, 2, thresholds=[0.55, 0.45])
        >>> result = simulate(instance, agent, horizon=10_000, runs=1, seed=0)
        >>> result.pulls[0].tolist()
        [9998, 1, 1]
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead, options=options)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        thresholds: ArrayLike,
        noise_scale: ArrayLike = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, thresholds=thresholds, noise_scale=noise_scale)
