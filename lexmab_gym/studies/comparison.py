"""Run several agents on several instances into a result folder, computing only what it lacks."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import write_atomically
from lexmab_gym.common.text import listed
from lexmab_gym.decisions.analysis import verdict_on_log
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.folder import file_stem, new_folder, open_for_writing
from lexmab_gym.results.manifest import AgentEntry, Manifest
from lexmab_gym.results.pieces import Runs, split_off_excess, write_piece
from lexmab_gym.results.result import PULL_COUNTS, Result, run_seeds
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.results.store import PULLS, as_result, scoreboards, stored_runs
from lexmab_gym.running.agent_checks import check_delay
from lexmab_gym.running.cluster import dask_cluster
from lexmab_gym.running.features import features_of
from lexmab_gym.running.leap_choice import NonLeaper, leap_obstacle
from lexmab_gym.running.scheduling import checked_jobs, run_jobs
from lexmab_gym.running.simulation import checked_delay, checked_runs, checkpoint_rounds, warn_of_wrong_prior
from lexmab_gym.running.specs import agent_specs
from lexmab_gym.running.worker import FinishedBatch, Job
from lexmab_gym.running.wrapped import wrapped_env
from lexmab_gym.studies.built_agents import BuiltAgent, agent_id, build_from_spec, current_versions
from lexmab_gym.studies.default_agents import default_agents
from lexmab_gym.studies.plan import ExecutionOptions, Plan
from lexmab_gym.studies.wrapper_digest import wrapping_of
from lexmab_gym.views.tables import regret_csv


class Outcome(NamedTuple):
    """What came of running a comparison."""

    boards: list[Scoreboard]
    """Just the agents and runs that were asked for."""
    failures: dict[str, Exception]
    """The error of each agent that raised one, by "AGENT on INSTANCE"."""
    folder: Path
    files: list[Path]
    """The table and the plots that were written. They cover the whole folder."""
    computed: int
    """How many runs the folder lacked."""
    reused: int
    """How many it had already."""
    has_changed_code: bool
    """Whether some of those were made by other code than their agent now has."""


class Comparison:
    """Agents and instances to compare. Building one checks everything, and touches no file."""

    def __init__(
        self,
        instances: Sequence[Problem],
        plan: Plan,
        command: str,
        *,
        relabels: bool = False,
        sources: Sequence[Any] | None = None,
    ) -> None:
        """`command` is stored, to say how the results can be made again.

        With `relabels`, these agents' and instances' names replace those that a folder has for them. `sources` are the
        instances as the user gave them: an environment among them is played with its wrappers.
        """
        self.folder: Path | None = None
        """Where `run` keeps its results, once it has started."""
        self._relabels = relabels
        if sources is None:
            sources = instances

        horizon = checks.horizon(plan.horizon)
        seed = checks.whole_number("seed", plan.seed, 0)
        leap = checks.flag("leap", plan.leap)
        delay = plan.delay
        for instance in instances:
            delay = checked_delay(delay, instance)
        thresholds = [_thresholds_as_rewards(plan.thresholds, instance) for instance in instances]
        self._envs = [wrapped_env(source, horizon, delay) for source in sources]

        specs_by_instance = []
        counts_per_run = 0
        for instance, env, instance_thresholds in zip(instances, self._envs, thresholds, strict=True):
            agents = plan.agents or [(None, spec) for spec in default_agents(instance.example, env)]
            specs = agent_specs(agents, instance.example, instance_thresholds)
            specs_by_instance.append(specs)
            n_checkpoints = len(checkpoint_rounds(horizon, changes=instance.changes))
            counts_per_run += n_checkpoints * instance.n_arms * len(specs)
        self._n_runs = checked_runs(plan.runs, counts_per_run)

        self.verdicts = [verdict_on_log(instance.example) for instance in instances]
        """For each instance, its verdict if it is a log."""
        self._wanted = Manifest(
            horizon=horizon,
            seed=seed,
            delay=delay,
            checkpoints=checkpoint_rounds(horizon).tolist(),
            regret=plan.kind,
            instances=list(instances),
            wrappers=[wrapping_of(env) for env in self._envs],
            thresholds=thresholds,
            agents=[],
            commands=[command],
            versions=[],
            verdicts=self.verdicts,
        )
        _refuse_repeats(self._wanted)

        self.non_leapers: list[NonLeaper] = []
        self.rounds_per_agent = horizon * self._n_runs
        self._built: dict[str, BuiltAgent] = {}
        """By the ids in `_wanted`."""
        for index, specs in enumerate(specs_by_instance):
            features = features_of(sources[index])
            for spec in specs:
                built = build_from_spec(spec, instances[index], horizon, features)
                check_delay(built.prepared.agent, delay)
                obstacle = None
                if leap:
                    obstacle = leap_obstacle(instances[index], built.prepared.agent, delay, self._envs[index])
                if obstacle is not None:
                    self.non_leapers.append(NonLeaper(spec.name, obstacle))
                self._add_agent(index, built, leaps=leap and obstacle is None)
        self._wanted.versions.append(current_versions(list(self._built.values())))

    def _add_agent(self, instance_index: int, built: BuiltAgent, leaps: bool) -> None:
        wanted = self._wanted
        earlier = wanted.agents_on(instance_index)
        name = built.spec.name

        algorithm = built.spec.algorithm
        namesakes = [self._built[entry.id] for entry in earlier if entry.algorithm == algorithm]
        if any(other.fingerprint != built.fingerprint for other in namesakes):
            algorithm += f" as {name}"  # Two classes that one function made have one name.

        new_id = agent_id(wanted, instance_index, algorithm, built.parameters, built.per_run, leaps)
        names_by_id = {entry.id: entry.name for entry in earlier}
        if new_id in names_by_id:
            checks.warn(f"{name} is the same agent as {names_by_id[new_id]}, and runs once.")
            return
        if name in names_by_id.values():
            raise InputError(f"Two agents are called {name!r}. Give a dictionary, with a label for each.")

        entry = AgentEntry(
            id=new_id,
            instance=instance_index,
            name=name,
            algorithm=algorithm,
            parameters=built.parameters,
            priors=built.priors,
            runs=self._n_runs,
            declares_priors=built.prepared.declares_priors,
            per_run=built.per_run,
            leapt=leaps,
        )
        wanted.agents.append(entry)
        self._built[new_id] = built

    def run(self, options: ExecutionOptions) -> Outcome:
        """Play the runs that the folder lacks. An agent that raises is given up, and the others finish."""
        workers = checked_jobs(options.jobs)
        instances = self._wanted.instances
        with contextlib.nullcontext() if options.scheduler is None else dask_cluster(options.scheduler):
            if options.out is not None:
                self.folder = options.out
            elif len(instances) == 1:
                self.folder = new_folder(str(instances[0].name))
            else:
                self.folder = new_folder("suite")
            return self._fill(self.folder, workers, options)

    @checks.within_memory(PULL_COUNTS, "Lower --runs, or compare fewer agents at a time")
    def _fill(self, folder: Path, workers: int | None, options: ExecutionOptions) -> Outcome:
        with open_for_writing(folder, self._wanted, overwrite=options.overwrite, relabels=self._relabels) as manifest:
            # `entries` and `jobs` have an item for each wanted agent, and `errors` is keyed by the same index.
            entries = [self._entry_in(manifest, agent) for agent in self._wanted.agents]
            jobs = self._missing_jobs(folder, manifest, entries)
            _warn_of_changed_code(manifest, entries)
            errors = _play_and_store(folder, entries, jobs, workers, options.show_after)

            runs_by_id = {entry.id: stored_runs(folder, manifest, entry) for entry in manifest.agents}
            files = _write_views(folder, manifest, runs_by_id) if options.is_kept else []

        results = []
        for index, entry in enumerate(entries):
            if index not in errors:
                results.append(self._requested_result(manifest, entry, runs_by_id[entry.id]))
        failures = {f"{entries[index].name} on {jobs[index].instance.name}": error for index, error in errors.items()}
        computed = sum(len(job.runs) for job in jobs)
        reused = self._n_runs * len(jobs) - computed
        has_changed_code = any(manifest.has_changed_code(entry) for entry in entries)
        return Outcome(scoreboards(manifest, results), failures, folder, files, computed, reused, has_changed_code)

    def _entry_in(self, manifest: Manifest, agent: AgentEntry) -> AgentEntry:
        """The folder's entry for a wanted agent, whose name, id and instance's index may differ there."""
        entry = manifest.find_agent(manifest.index_of(self._wanted, agent.instance), agent)
        assert entry is not None
        return entry

    def _missing_jobs(self, folder: Path, manifest: Manifest, entries: list[AgentEntry]) -> list[Job]:
        """For each wanted agent, the runs that the folder lacks. The manifest notes whose code will make them."""
        seeds = run_seeds(manifest.seed, self._n_runs)
        jobs = []
        for agent, entry in zip(self._wanted.agents, entries, strict=True):
            built = self._built[agent.id]
            stored = stored_runs(folder, manifest, entry, remove_damaged=True).runs
            missing = np.setdiff1d(np.arange(self._n_runs), stored)
            job = Job(
                instance=self._wanted.instances[agent.instance],  # The folder keeps no log's rows, and no function.
                agent=built.prepared.agent,
                checkpoints=manifest.checkpoints_of(entry.instance),
                runs=missing,
                seeds=seeds[missing],
                thresholds=manifest.thresholds[entry.instance],
                recipe=built.prepared.recipe,
                delay=manifest.delay,
                env=self._envs[agent.instance],
                leaps=entry.leapt,
            )
            jobs.append(job)
            if built.fingerprint:
                manifest.record_fingerprint(
                    entry, built.fingerprint, has_runs=len(stored) > 0, adds_runs=len(missing) > 0
                )
        if manifest.code:
            manifest.write(folder)
        return jobs

    def _requested_result(self, manifest: Manifest, entry: AgentEntry, stored: Runs) -> Result:
        """Just the runs that were asked for: the folder may hold more."""
        requested = stored.take(stored.runs < self._n_runs)
        result = as_result(manifest, entry, requested)
        warn_of_wrong_prior(result, int(requested.prior_ruled_out.sum()))
        return result


def _thresholds_as_rewards(thresholds: Any, instance: Problem) -> list[float] | None:
    """From the units of the user's table, in which lower may be better."""
    if thresholds is None:
        return None
    as_given = checks.per_objective("--thresholds", thresholds, instance.n_objectives)
    return list(instance.flipped(as_given).tolist())


def _refuse_repeats(wanted: Manifest) -> None:
    names = [instance.name for instance in wanted.instances]
    for index, name in enumerate(names):
        if wanted.index_of(wanted, index) < index or name in names[:index]:
            advice = "Give each once"
            if any(wanted.wrappers):
                advice += ", or under other wrappers in a dictionary, with a label for each"
            raise InputError(f"The instance {name} repeats an earlier one or its name. {advice}.")


def _warn_of_changed_code(manifest: Manifest, entries: list[AgentEntry]) -> None:
    names = [entry.name for entry in entries if manifest.has_changed_code(entry)]
    if names:
        distinct_names = list(dict.fromkeys(names))
        checks.warn(
            f"Some stored runs of {listed(distinct_names)} were made by other code. They are kept, and marked in "
            "tables; --overwrite (overwrite=True) computes all again."
        )


def _play_and_store(
    folder: Path, entries: list[AgentEntry], jobs: list[Job], workers: int | None, show_after: float | None
) -> dict[int, Exception]:
    """Write each batch as it finishes. Returns the first error of each job that failed, by the job's index."""
    errors: dict[int, Exception] = {}

    def store(finished: FinishedBatch) -> None:
        index = finished.job_index
        if len(finished.runs):
            write_piece(folder / PULLS / entries[index].id, _as_piece(finished, jobs[index].instance))
        if isinstance(finished.error, MemoryError) and jobs[index].is_compiled:
            raise finished.error  # A compiled rule allocates nothing, so the whole comparison is too large.
        if finished.error is not None:
            errors.setdefault(index, finished.error)

    run_jobs(jobs, workers, store, show_after)
    return errors


def _as_piece(finished: FinishedBatch, instance: Problem) -> Runs:
    sums, excess = split_off_excess(finished.sums, instance.n_objectives)
    no_draws = np.zeros(0)
    return Runs(
        runs=finished.runs,
        seeds=finished.seeds,
        pulls=finished.pulls,
        prior_ruled_out=finished.prior_ruled_out,
        sums=sums,
        excess=excess,
        recommendations=finished.recommendations,
        means=no_draws if finished.draws is None else finished.draws.means,
        tolerances=no_draws if finished.draws is None else finished.draws.tolerances,
    )


def _write_views(folder: Path, manifest: Manifest, runs_by_id: dict[str, Runs]) -> list[Path]:
    """Write the table and the plots of all that the folder holds. Returns their paths."""
    from lexmab_gym.views import plots, style  # Matplotlib is slow to import, and progress should show at once.

    results = [as_result(manifest, entry, runs_by_id[entry.id]) for entry in manifest.agents]
    boards = scoreboards(manifest, results)

    contents: dict[Path, bytes | str] = {}
    if boards:
        contents[folder / "regret.csv"] = regret_csv(boards)
    with style.plotting():
        for number, board in enumerate(boards, start=1):
            if len(manifest.instances) == 1:
                name = "regret.png"
            else:
                name = f"regret-{number}-{file_stem(board.instance.name)}.png"
            contents[folder / name] = style.render(plots.regret_figure(board), "png")

    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)
