"""The runs of one agent on one instance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common.checks import Floats, InputError, Ints, within_memory
from lexmab_gym.common.internal import Internal
from lexmab_gym.common.text import counted
from lexmab_gym.instances.contexts.measures import REWARD, Totals, block_of
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Problem
from lexmab_gym.instances.regret import gaps_of
from lexmab_gym.results.draws import Draws, as_one_draw

MAX_RUNS = 1_000_000
"""A judgement: more than any study needs. Every run's number then fits the six digits of a stored file's name."""

# For the error when memory runs out: what did not fit, and what to do.
PULL_COUNTS = "the pull counts (runs times checkpoints times arms)"
_ALL_REGRET = "the regret of every run, checkpoint and objective"
FEWER_PULL_COUNTS = "Lower the number of runs, or give simulate fewer checkpoints"

NO_RECOMMENDATION = -1
"""In the arrays that workers and result folders hold. A `Result` never shows it."""
PER_RUN = "per run"
"""In place of a parameter that was filled in for each run's own instance."""

_OPTIMAL_PULLS_COLUMN = 0  # Of `Totals.sums`.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The pulls and the regret of an agent's runs. `simulate` and `load_results` make these.

    Attributes:
        instance: What was played: an `Instance`, a `DriftingInstance` or an `InstanceFamily`.
        agent: The agent's name.
        parameters: All of the agent's parameters.
        priors: Those that told it something about the true means. With a family, "per run" stands for a value that
            was filled in for each run's instance, here and in `parameters`. With drift, see `priors_from`.
        checkpoints: The rounds after which pulls were counted. Each change is one, and the last is the horizon.
        runs: Each run's number: 0, 1, 2 and so on, with gaps only in an unfinished result folder.
        seeds: An (environment, agent) pair for each run.
        pull_history: Pull counts, runs by checkpoints by arms.
        recommendations: The arm that the agent's `recommend()` gave at the end of each run. None if it gave none, as
            an agent that chooses by the context does not, or if a result folder has runs without one.
        delay: Each reward was observed after so many more choices.
        wrappers: The names of the environment's wrappers that were played, the innermost first.
        leapt: Whether the runs were played with leaps. They then have the usual distribution, but not the pulls that
            their seeds give otherwise.
    """

    instance: Problem
    agent: str
    parameters: dict[str, Any]
    priors: dict[str, Any]
    checkpoints: Ints
    runs: Ints
    seeds: Ints
    pull_history: Ints
    # With contexts, regret does not follow from the pull counts, so it is added up during the runs. Otherwise None.
    totals: Internal[Totals | None] = None
    recommendations: Ints | None = None
    delay: int = 0
    wrappers: tuple[str, ...] = ()
    leapt: bool = False
    # With a family, each run's instance. Otherwise None.
    draws: Internal[Draws | None] = None
    # False for a user's agent that states no priors. It may have been told anything.
    declares_priors: Internal[bool] = True

    @property
    def priors_from(self) -> str:
        """The instance from which priors are filled in: "the instance", "the first instance" or "each run's instance".

        With both a family and drift, it is "each run's first instance".
        """
        if isinstance(self.instance, InstanceFamily):
            return "each run's first instance" if self.instance.changes else "each run's instance"
        return "the first instance" if self.instance.changes else "the instance"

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
        if self.totals is not None:
            optimal_pulls = self.totals.sums[:, -1, _OPTIMAL_PULLS_COLUMN]
        else:
            has_gap = self._gaps("priority-based", None).any(axis=-1, keepdims=True)
            optimal_pulls = self._summed(np.where(has_gap, 0.0, 1.0))[:, -1]
        return float(optimal_pulls.mean() / self.horizon)

    @property
    def mean_rewards(self) -> Floats:
        """What a pull was worth on average, by the true means: runs by objectives."""
        if self.totals is not None:
            total_rewards = block_of(self.totals.sums[:, -1], REWARD, self.instance.n_objectives)
        elif isinstance(self.instance, Instance):
            total_rewards = self.pulls @ self.instance.means
        else:
            total_rewards = self._summed(self._truth().means)[:, -1]
        return np.asarray(total_rewards / self.horizon)

    @within_memory(_ALL_REGRET, FEWER_PULL_COUNTS)
    def regret(self, kind: str = "priority-based", thresholds: ArrayLike | None = None) -> Floats:
        """The cumulative regret at every checkpoint.

        Args:
            kind: "priority-based", "priority-free", "satisficing" or "excess". With drift, each pull is measured
                against the instance in force, and with a family against the run's own.
            thresholds: For satisficing regret. Default: those that the agent was given. With contexts, they must be
                those that it was run with: the agent's in `simulate`, and the comparison's in `compare`.

        Returns:
            An array of runs by checkpoints by objectives.
        """
        if self.totals is not None:
            return self.totals.regret(self.instance.example, kind, thresholds)
        if kind == "satisficing" and thresholds is None:
            thresholds = self.priors.get("thresholds")
            if isinstance(thresholds, str):
                raise InputError("Each run's agent had thresholds of its own. Give thresholds= to measure all runs by.")
        return self._summed(self._gaps(kind, thresholds))

    def _truth(self) -> Draws:
        if isinstance(self.instance, InstanceFamily):
            assert self.draws is not None
            return self.draws
        return as_one_draw(self.instance)

    def _gaps(self, kind: str, thresholds: ArrayLike | None) -> Floats:
        """Runs, or 1 for all runs, by phases by arms by objectives."""
        truth = self._truth()
        return gaps_of(truth.means, truth.tolerances, kind, thresholds)

    def _summed(self, per_pull: Floats) -> Floats:
        """Add up a value of each pull, given in the shape of `_gaps`. Returns runs by checkpoints by objectives."""
        # None of these is a matrix product, whose rounding would depend on the number of runs.
        if isinstance(self.instance, Instance):
            return np.asarray(np.einsum("rca,ao->rco", self.pull_history, per_pull[0, 0]))

        n_runs, n_checkpoints, _ = self.pull_history.shape
        per_pull = np.broadcast_to(per_pull, (n_runs, *per_pull.shape[1:]))
        # Each change is a checkpoint, so the pulls between two checkpoints all belong to one phase.
        phases = np.searchsorted(self.instance.changes, self.checkpoints, side="left")
        sums = np.zeros((n_runs, n_checkpoints, per_pull.shape[-1]))
        earlier_pulls = np.zeros_like(self.pulls)
        for index, phase in enumerate(phases):
            pulls = self.pull_history[:, index]
            sums[:, index] = np.einsum("ra,rao->ro", pulls - earlier_pulls, per_pull[:, phase])
            earlier_pulls = pulls
        return sums.cumsum(axis=1)

    @within_memory(_ALL_REGRET, FEWER_PULL_COUNTS)
    def to_frame(self, kind: str = "priority-based", thresholds: ArrayLike | None = None) -> Any:
        """The cumulative regret as a tidy table.

        Args:
            kind: The kind of regret, as for `regret`.
            thresholds: For satisficing regret, as for `regret`.

        Returns:
            A pandas frame with the columns instance, agent, run, round, objective and regret.
        """
        import pandas as pd

        levels = {
            "instance": [self.instance.name],
            "agent": [self.agent],
            "run": self.runs,
            "round": self.checkpoints,
            "objective": self.instance.objective_names,
        }
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        regret = self.regret(kind, thresholds).ravel()
        return pd.DataFrame({"regret": regret}, index).reset_index()

    def __repr__(self) -> str:
        parts = [self.agent, f"{counted(len(self.runs), 'run')} of {counted(self.horizon, 'round')}"]
        if self.delay:
            parts.append(f"delay {self.delay:,}")
        if self.wrappers:
            parts.append(f"under {' and '.join(self.wrappers)}")
        if self.leapt:
            parts.append("leapt")
        if not self.declares_priors:
            parts.append("priors not declared")
        elif self.priors and not isinstance(self.instance, Instance):
            parts.append(f"priors {self.priors} (unless given, from {self.priors_from})")
        else:
            parts.append(f"priors {self.priors}")
        return f"<Result: {', '.join(parts)}>"


def recommendations_or_none(recommendations: Ints) -> Ints | None:
    """As an index, NO_RECOMMENDATION would pass for the last arm."""
    return None if (recommendations == NO_RECOMMENDATION).any() else recommendations


def run_seeds(seed: int, runs: int) -> Ints:
    """An (environment, agent) pair of seeds for each run.

    They depend on neither the agent, which gives common random numbers, nor the number of runs, so that more can be
    added later. Each has 32 bits, which every library's seeding accepts.
    """
    words = np.random.SeedSequence(seed).generate_state(2 * runs)
    return words.reshape(runs, 2).astype(np.int64)
