"""Run several agents on several instances into a result folder, computing only what it lacks."""

import contextlib
import hashlib
import importlib.metadata
import inspect
import json
import platform
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.bases.agent import priors_among
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import write_atomically
from lexmab_gym.instances.instance import Instance
from lexmab_gym.live.judge import ruling_on
from lexmab_gym.results.folder import file_stem, new_folder, writing
from lexmab_gym.results.manifest import AgentEntry, Manifest
from lexmab_gym.results.pieces import Runs, write_piece
from lexmab_gym.results.result import PULL_COUNTS, run_seeds
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.results.store import PULLS, as_result, scoreboards, stored_runs
from lexmab_gym.running.cluster import dask_cluster
from lexmab_gym.running.engine import check_agent, is_compiled
from lexmab_gym.running.factory import build_agent
from lexmab_gym.running.scheduling import checked_jobs, run_jobs
from lexmab_gym.running.simulation import (
    checked_runs,
    checkpoint_rounds,
    priors_of,
    warn_of_wrong_prior,
)
from lexmab_gym.running.worker import Finished, Job
from lexmab_gym.studies.lineup import AgentSpec, lineup
from lexmab_gym.studies.plan import Plan, Venue
from lexmab_gym.views import plots, style
from lexmab_gym.views.tables import regret_csv


class Outcome(NamedTuple):
    boards: list[Scoreboard]
    """Just the agents and runs that were asked for. The files cover the whole folder."""
    failures: dict[str, Exception]
    folder: Path
    files: list[Path]
    computed: int
    reused: int


class Comparison:
    """Building one checks everything, and touches no file."""

    def __init__(self, instances: Sequence[Instance], plan: Plan, command: str) -> None:
        self.folder: Path | None = None
        """Where `run` keeps its results, once it has started."""
        horizon, seed = checks.horizon(plan.horizon), checks.whole_number("seed", plan.seed, 0)
        checkpoints = checkpoint_rounds(horizon).tolist()
        thresholds = [_as_rewards(plan.thresholds, instance) for instance in instances]
        lineups = [lineup(plan.agents, *pair) for pair in zip(instances, thresholds, strict=True)]
        arms = sum(instance.n_arms * len(specs) for instance, specs in zip(instances, lineups, strict=True))
        self._runs = checked_runs(plan.runs, len(checkpoints) * arms)
        for index, instance in enumerate(instances):
            if any(instance == other or instance.name == other.name for other in instances[:index]):
                raise InputError(f"The instance {instance.name} repeats an earlier one or its name. Give each once.")
        self.verdicts = list(map(ruling_on, instances))
        self._wanted = Manifest(
            horizon, seed, checkpoints, plan.kind, list(instances), thresholds, [], [command], [], self.verdicts
        )
        self._agents: list[Any] = []
        for index, specs in enumerate(lineups):
            for spec in specs:
                self._add(index, spec)
        self._wanted.versions.append(_versions(self._agents))

    def _add(self, index: int, spec: AgentSpec) -> None:
        wanted = self._wanted
        instance = wanted.instances[index]
        try:
            agent, parameters = build_agent(spec.algorithm, instance, 0, spec.parameters)
            check_agent(agent, instance)
        except Exception as error:  # A user's class can raise anything.
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"Agent {spec.name}: {cause}") from None
        priors = _as_json(priors_among(parameters) | priors_of(agent))
        identity = [instance.definition(), spec.algorithm, _as_json(parameters), wanted.horizon, wanted.seed]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
        entry = AgentEntry(digest, index, spec.name, spec.algorithm, _as_json(parameters), priors, self._runs)
        if twin := next((other for other in wanted.agents if other.id == digest), None):
            checks.warn(f"{spec.name} is the same agent as {twin.name}, and runs once.")
        else:
            wanted.agents.append(entry)
            self._agents.append(agent)

    def run(self, venue: Venue) -> Outcome:
        workers, (first, *others) = checked_jobs(venue.jobs), self._wanted.instances
        with contextlib.nullcontext() if venue.scheduler is None else dask_cluster(venue.scheduler):
            self.folder = venue.out or new_folder("suite" if others else str(first.name))
            return self._fill(self.folder, workers, venue.overwrite)

    @checks.within_memory(PULL_COUNTS[0], "Lower --runs, or compare fewer agents at a time")
    def _fill(self, folder: Path, workers: int | None, overwrite: bool) -> Outcome:
        with writing(folder, self._wanted, overwrite=overwrite) as manifest:
            entries = [self._stored_entry(manifest, agent) for agent in self._wanted.agents]
            seeds, checkpoints, jobs = run_seeds(manifest.seed, self._runs), np.array(manifest.checkpoints), []
            for entry, wanted, agent in zip(entries, self._wanted.agents, self._agents, strict=True):
                done = stored_runs(folder, manifest, entry, remove_damaged=True).runs
                missing = np.setdiff1d(np.arange(self._runs), done)
                jobs.append(Job(self._wanted.instances[wanted.instance], agent, checkpoints, missing, seeds[missing]))
            errors: dict[int, Exception] = {}

            def keep(finished: Finished) -> None:
                if len(finished.runs):
                    piece = Runs(finished.runs, finished.seeds, finished.pulls, finished.prior_ruled_out)
                    write_piece(folder / PULLS / entries[finished.job_index].id, piece)
                if isinstance(finished.error, MemoryError) and is_compiled(jobs[finished.job_index].agent):
                    raise finished.error  # No fault of this agent's.
                if finished.error is not None:
                    errors.setdefault(finished.job_index, finished.error)

            run_jobs(jobs, workers, keep, show_after=0)
            stored = {entry.id: stored_runs(folder, manifest, entry) for entry in manifest.agents}
            everything = [as_result(manifest, entry, stored[entry.id]) for entry in manifest.agents]
            files = _write_views(folder, scoreboards(manifest, everything), len(manifest.instances))

        results = []
        for entry in (entry for index, entry in enumerate(entries) if index not in errors):
            asked = stored[entry.id].take(stored[entry.id].runs < self._runs)
            results.append(as_result(manifest, entry, asked))
            warn_of_wrong_prior(results[-1], int(asked.prior_ruled_out.sum()))
        failures = {f"{entries[index].name} on {jobs[index].instance.name}": error for index, error in errors.items()}
        computed = sum(len(job.runs) for job in jobs)
        reused = self._runs * len(jobs) - computed
        return Outcome(scoreboards(manifest, results), failures, folder, files, computed, reused)

    def _stored_entry(self, manifest: Manifest, agent: AgentEntry) -> AgentEntry:
        index = manifest.instances.index(self._wanted.instances[agent.instance])
        return next(entry for entry in manifest.agents if entry.instance == index and entry.same_agent(agent))


def _as_rewards(thresholds: Any, instance: Instance) -> list[float] | None:
    if thresholds is None:
        return None
    return list(instance.flipped(checks.per_objective("--thresholds", thresholds, instance.n_objectives)).tolist())


def _as_json(parameters: dict[str, Any]) -> dict[str, Any]:
    """As they will read back from the folder. What JSON cannot hold is stored as text."""
    text = json.dumps(parameters, default=lambda value: getattr(value, "__qualname__", None) or _without_address(value))
    return dict(json.loads(text, parse_constant=str))


def _without_address(value: object) -> str:
    return repr(value).partition(" at 0x")[0]


def _write_views(folder: Path, boards: list[Scoreboard], n_instances: int) -> list[Path]:
    views = {folder / "regret.csv": regret_csv(boards)} if boards else {}
    with style.plotting():
        for number, board in enumerate(boards, start=1):
            name = "regret.png" if n_instances == 1 else f"regret-{number}-{file_stem(board.instance.name)}.png"
            views[folder / name] = style.render(plots.regret_figure(board), "png")
    for path, content in views.items():
        write_atomically(path, content)
    return list(views)


def _versions(agents: list[Any]) -> dict[str, str]:
    libraries = ["lexmab-gym", "numpy", "numba", "gymnasium"]
    libraries += ["stable-baselines3", "torch"] * ("stable_baselines3" in sys.modules)
    versions = {"python": platform.python_version()}
    for library in libraries:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)
    for module in {type(agent).__module__ for agent in agents}:
        if not module.startswith("lexmab_gym."):  # A user's code has no version but its content.
            with contextlib.suppress(OSError, TypeError, KeyError):
                versions[module] = hashlib.sha256(inspect.getsource(sys.modules[module]).encode()).hexdigest()[:12]
    return versions
