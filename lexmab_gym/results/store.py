"""Open a result folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.instances.contexts.measures import Totals, measures
from lexmab_gym.results.manifest import AgentEntry, Manifest
from lexmab_gym.results.pieces import Expected, Runs, read_pieces
from lexmab_gym.results.result import Result
from lexmab_gym.results.scoreboard import Scoreboard

PULLS = "pulls"


def stored_runs(folder: Path, manifest: Manifest, agent: AgentEntry, *, remove_damaged: bool = False) -> Runs:
    instance, thresholds = manifest.instances[agent.instance], manifest.thresholds[agent.instance]
    expected = Expected(np.array(manifest.checkpoints), instance.n_arms, measures(instance, thresholds), manifest.seed)
    return read_pieces(folder / PULLS / agent.id, expected, remove_damaged=remove_damaged)


def as_result(manifest: Manifest, agent: AgentEntry, runs: Runs) -> Result:
    return Result(
        instance=manifest.instances[agent.instance],
        agent=agent.name,
        parameters=agent.parameters,
        priors=agent.priors,
        checkpoints=np.array(manifest.checkpoints),
        runs=runs.runs,
        seeds=runs.seeds,
        pull_history=runs.pulls,
        totals=Totals(runs.sums, manifest.thresholds[agent.instance]) if runs.sums.shape[2] else None,
    )


def scoreboards(manifest: Manifest, results: Sequence[Result]) -> list[Scoreboard]:
    """One for each instance that has any runs."""
    boards = [
        Scoreboard(
            instance, [r for r in results if r.instance is instance and len(r.runs)], manifest.regret, bar, verdict
        )
        for instance, bar, verdict in zip(manifest.instances, manifest.thresholds, manifest.verdicts, strict=True)
    ]
    return [board for board in boards if board.results]


class Contents(NamedTuple):
    """All that a result folder holds."""

    manifest: Manifest
    results: list[Result]
    """One for each instance and agent that has any runs."""
    unfinished: list[str]
    """A sentence for each that lacks some."""

    @property
    def boards(self) -> list[Scoreboard]:
        return scoreboards(self.manifest, self.results)

    def entry(self, result: Result) -> AgentEntry:
        instances, agents = self.manifest.instances, self.manifest.agents
        return next(
            each for each in agents if each.name == result.agent and instances[each.instance] is result.instance
        )


@checks.within_memory("this folder's pull counts", "Open it on a larger machine, or store fewer runs in a folder")
def read_folder(folder: Path) -> Contents:
    manifest = Manifest.read(folder)
    results = [as_result(manifest, agent, stored_runs(folder, manifest, agent)) for agent in manifest.agents]
    unfinished = [
        f"{result.agent} on {result.instance.name} has {len(result.runs):,} of {agent.runs:,} runs"
        for agent, result in zip(manifest.agents, results, strict=True)
        if len(result.runs) < agent.runs
    ]
    if unfinished:
        checks.warn(f"{folder} is unfinished: {'; '.join(unfinished)}.")
    return Contents(manifest, [result for result in results if len(result.runs)], unfinished)
