"""Open a result folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances.contexts.measures import Totals, measures
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.results.draws import Draws
from lexmab_gym.results.manifest import AgentEntry, Manifest
from lexmab_gym.results.pieces import Expected, Runs, read_pieces
from lexmab_gym.results.result import Result, recommendations_or_none
from lexmab_gym.results.scoreboard import Scoreboard

PULLS = "pulls"
"""The sub-folder that holds a folder of pieces for each agent's id."""


class Contents(NamedTuple):
    """All that a result folder holds."""

    manifest: Manifest
    results: list[Result]
    """One for each instance and agent that has any runs."""
    unfinished: list[str]
    """What `read_folder` warned of: a clause for each instance and agent that lacks some runs."""

    @property
    def boards(self) -> list[Scoreboard]:
        return scoreboards(self.manifest, self.results)

    def entry(self, result: Result) -> AgentEntry:
        """The manifest's entry for one of `results`."""
        for agent in self.manifest.agents:
            if agent.name == result.agent and self.manifest.instances[agent.instance] is result.instance:
                return agent
        raise LookupError(f"{result!r} is not from this folder.")


@checks.within_memory("this folder's pull counts", "Open it on a larger machine, or store fewer runs in a folder")
def read_folder(folder: Path) -> Contents:
    """Read and check everything, and warn if any runs are missing."""
    manifest = Manifest.read(folder)
    results = []
    unfinished = []
    for agent in manifest.agents:
        result = as_result(manifest, agent, stored_runs(folder, manifest, agent))
        n_runs = len(result.runs)
        if n_runs > 0:
            results.append(result)
        if n_runs < agent.runs:
            unfinished.append(f"{result.agent} on {result.instance.name} has {n_runs:,} of {agent.runs:,} runs")
    for board in scoreboards(manifest, results):
        _require_same_draws(folder, board)
    if unfinished:
        checks.warn(f"{folder} is unfinished: {'; '.join(unfinished)}.")
    return Contents(manifest, results, unfinished)


def _require_same_draws(folder: Path, board: Scoreboard) -> None:
    """Agents are compared run by run, so in each run they must have met the same instance of a family."""
    if not isinstance(board.instance, InstanceFamily):
        return
    first_by_run: dict[int, bytes] = {}
    for result in board.results:
        assert result.draws is not None
        for run, means, tolerances in zip(result.runs.tolist(), *result.draws, strict=True):
            drawn = means.tobytes() + tolerances.tobytes()
            if first_by_run.setdefault(run, drawn) != drawn:
                raise InputError(
                    f"In {folder}, the agents met different instances of {board.instance.name} in run {run}. Make the "
                    "family's draw depend on its generator alone, and repeat with --overwrite (overwrite=True)."
                )


def expected_of(manifest: Manifest, instance_index: int) -> Expected:
    instance = manifest.instances[instance_index]
    return Expected(
        checkpoints=manifest.checkpoints_of(instance_index),
        n_arms=instance.n_arms,
        n_objectives=instance.n_objectives,
        n_drawn_phases=len(instance.changes) + 1 if isinstance(instance, InstanceFamily) else 0,
        measures=measures(instance, manifest.thresholds[instance_index]),
        seed=manifest.seed,
    )


def stored_runs(folder: Path, manifest: Manifest, agent: AgentEntry, *, remove_damaged: bool = False) -> Runs:
    return read_pieces(folder / PULLS / agent.id, expected_of(manifest, agent.instance), remove_damaged=remove_damaged)


def as_result(manifest: Manifest, agent: AgentEntry, runs: Runs) -> Result:
    instance = manifest.instances[agent.instance]
    wrapping = manifest.wrappers[agent.instance]
    return Result(
        instance=instance,
        agent=agent.name,
        parameters=agent.parameters,
        priors=agent.priors,
        declares_priors=agent.declares_priors,
        checkpoints=manifest.checkpoints_of(agent.instance),
        runs=runs.runs,
        seeds=runs.seeds,
        pull_history=runs.pulls,
        totals=_totals(runs, manifest.thresholds[agent.instance]) if instance.has_contexts else None,
        recommendations=recommendations_or_none(runs.recommendations),
        draws=Draws(runs.means, runs.tolerances) if isinstance(instance, InstanceFamily) else None,
        delay=manifest.delay,
        wrappers=() if wrapping is None else wrapping.names,
        leapt=agent.leapt,
    )


def _totals(runs: Runs, thresholds: list[float] | None) -> Totals:
    if not runs.has_excess:
        return Totals(runs.sums, thresholds, has_excess=False)
    return Totals(np.concatenate([runs.sums, runs.excess], axis=-1), thresholds)


def scoreboards(manifest: Manifest, results: Sequence[Result]) -> list[Scoreboard]:
    """One for each instance that has any runs."""
    boards = []
    for instance, thresholds, verdict in zip(manifest.instances, manifest.thresholds, manifest.verdicts, strict=True):
        on_instance = [result for result in results if result.instance is instance and len(result.runs) > 0]
        if on_instance:
            boards.append(Scoreboard(instance, on_instance, manifest.regret, thresholds, verdict))
    return boards
