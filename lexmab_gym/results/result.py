"""The runs of one agent on one instance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common.checks import Floats, Ints, within_memory
from lexmab_gym.instances.contexts.measures import REWARD, Totals, part
from lexmab_gym.instances.instance import Instance

MAX_RUNS = 1_000_000
PULL_COUNTS = (
    "the pull counts (runs times checkpoints times arms)",
    "Lower the number of runs, or give simulate fewer checkpoints",
)
_REGRET = ("the regret of every run, checkpoint and objective", PULL_COUNTS[1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The pulls and the regret of an agent's runs. `simulate` and `load_results` make these.

    Attributes:
        instance: What was played.
        agent: The agent's name.
        parameters: All of the agent's parameters.
        priors: Those that told it something about the true means.
        checkpoints: The rounds after which pulls were counted. The last is the horizon.
        runs: Each run's number: 0, 1, 2 and so on, with gaps only in an unfinished result folder.
        seeds: An (environment, agent) pair for each run.
        pull_history: Pull counts, runs by checkpoints by arms.
    """

    instance: Instance
    agent: str
    parameters: dict[str, Any]
    priors: dict[str, Any]
    checkpoints: Ints
    runs: Ints
    seeds: Ints
    pull_history: Ints
    totals: Totals | None = None  # With contexts. A door.

    @property
    def horizon(self) -> int:
        """The number of rounds in a run."""
        return int(self.checkpoints[-1])

    @property
    def pulls(self) -> Ints:
        """Pull counts at the horizon, runs by arms."""
        return self.pull_history[:, -1]

    @property
    def optimal_share(self) -> float:
        """The share of all pulls that went to an optimal arm."""
        optimal = self.totals.sums[:, -1, 0] if self.totals else self.pulls[:, self.instance.optimal_arms].sum(axis=1)
        return float(optimal.mean() / self.horizon)

    @property
    def mean_rewards(self) -> Floats:
        """What a pull was worth on average, by the true means: runs by objectives."""
        if self.totals:
            return part(self.totals.sums[:, -1], REWARD, self.instance.n_objectives) / self.horizon
        return np.asarray(self.pulls @ self.instance.means / self.horizon)

    @within_memory(*_REGRET)
    def regret(self, kind: str = "priority-based", thresholds: ArrayLike | None = None) -> Floats:
        """Regret so far, runs by checkpoints by objectives.

        Args:
            kind: "priority-based", "priority-free" or "satisficing".
            thresholds: For satisficing regret. Default: those that the agent was given. With contexts, they must be
                those that it was run with: the agent's in `simulate`, and the comparison's in `compare`.
        """
        if self.totals:
            return self.totals.regret(self.instance, kind, thresholds)
        if kind == "satisficing" and thresholds is None:
            thresholds = self.priors.get("thresholds")
        # Not a matrix product, whose rounding would depend on the number of runs.
        return np.asarray(np.einsum("rca,ao->rco", self.pull_history, self.instance.gaps(kind, thresholds)))

    @within_memory(*_REGRET)
    def to_frame(self, kind: str = "priority-based", thresholds: ArrayLike | None = None) -> Any:
        """A tidy pandas frame with the columns instance, agent, run, round, objective and regret."""
        import pandas as pd

        levels = {
            "instance": [self.instance.name],
            "agent": [self.agent],
            "run": self.runs,
            "round": self.checkpoints,
            "objective": self.instance.objective_names,
        }
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return pd.DataFrame({"regret": self.regret(kind, thresholds).ravel()}, index).reset_index()

    def __repr__(self) -> str:
        return f"<Result: {self.agent}, {len(self.runs):,} runs of {self.horizon:,} rounds, priors {self.priors}>"


def run_seeds(seed: int, runs: int) -> Ints:
    """The first rows do not depend on how many there are. 32 bits suit every library's seeding."""
    return np.random.SeedSequence(seed).generate_state(2 * runs).reshape(runs, 2).astype(np.int64)
