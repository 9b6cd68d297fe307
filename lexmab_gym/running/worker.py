"""What a thread, process or cluster worker does with a batch of runs.

Workers and the process that waits for them share an array of *progress counters*. Entry `STOP` asks the workers to
stop, and each of the others counts the rounds that one batch has played.
"""

import os
import pickle
import signal
import threading
import time
import traceback
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.common.checks import Bools, Floats, Ints
from lexmab_gym.instances.contexts.measures import measures
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.draws import Draws, blank_draws
from lexmab_gym.running.agent_checks import check_fit
from lexmab_gym.running.engine import is_compiled, play
from lexmab_gym.running.recipe import Recipe
from lexmab_gym.running.run import Run
from lexmab_gym.running.wrapped import WrappedEnv

STOP = 0
FIRST_BATCH_COUNTER = 1

_SECONDS_BETWEEN_PARENT_CHECKS = 0.5  # A judgement: the longest that a worker outlives its parent.


class Job(NamedTuple):
    """Runs of one agent on one problem."""

    instance: Problem
    agent: Any
    checkpoints: Ints
    runs: Ints
    """The runs' numbers."""
    seeds: Ints
    """An (environment, agent) pair for each of `runs`."""
    thresholds: list[float] | None = None
    """With contexts, those for which to add up satisficing regret."""
    recipe: Recipe | None = None
    """With a family, how to build each run's agent. `agent` is then only an example."""
    delay: int = 0
    env: WrappedEnv | None = None
    """The user's environment, if its wrappers must be played."""
    leaps: bool = False
    """Only where `leap_obstacle` finds none."""

    @property
    def is_compiled(self) -> bool:
        return self.env is None and is_compiled(self.agent)


class Batch(NamedTuple):
    """The part of a job that a worker plays at one go."""

    job_index: int
    job: Job
    """Cut down to this batch's runs."""
    counter: int
    """The index of its progress counter, which also identifies the batch."""

    @property
    def rounds(self) -> int:
        horizon = int(self.job.checkpoints[-1])
        return len(self.job.runs) * horizon


class FinishedBatch(NamedTuple):
    """What a worker sends back. Each array has an entry for each of `runs`."""

    job_index: int
    counter: int
    runs: Ints
    """Those that reached the horizon: all of the batch's, unless there is an error."""
    seeds: Ints
    pulls: Ints
    prior_ruled_out: Bools
    sums: Floats
    recommendations: Ints
    draws: Draws | None
    """With a family, each run's instance."""
    error: Exception | None


class _StoppedError(Exception):
    """Ends a run whose result nobody is waiting for any more."""


def play_batch(batch: Batch, shared_counters: Ints | str) -> FinishedBatch:
    """Play the runs in turn, up to the first error, which is returned rather than raised.

    `shared_counters` are the progress counters, or the path of a file that holds them.
    """
    counters = _open_counters(shared_counters, batch).data  # A memoryview is quicker to index than an array.
    counter = batch.counter

    def report_progress(rounds: int) -> None:
        if counters[STOP]:
            raise _StoppedError
        counters[counter] += rounds

    job = batch.job
    pulls = np.zeros((len(job.runs), len(job.checkpoints), job.instance.n_arms), np.int64)
    pull_measures = measures(job.instance, job.thresholds)
    sums = np.zeros((len(job.runs), len(job.checkpoints), pull_measures.shape[1]))
    prior_ruled_out = np.zeros(len(job.runs), bool)

    recommendations = np.zeros(len(job.runs), np.int64)
    draws = blank_draws(job.instance, len(job.runs))
    delay = min(job.delay, int(job.checkpoints[-1]))

    n_finished = 0
    error = None
    try:
        for row, (environment_seed, agent_seed) in enumerate(job.seeds.tolist()):
            instance = job.instance.for_seed(environment_seed)
            agent = job.agent
            if job.recipe is not None:
                agent, _ = job.recipe.build(instance.example)
                check_fit(agent, instance.example, is_wrapped=job.env is not None)
            if draws is not None:
                draws.record(row, instance)

            run = Run(
                instance=instance,
                env=job.env,
                environment_seed=environment_seed,
                agent_seed=agent_seed,
                delay=delay,
                leaps=job.leaps,
                checkpoints=job.checkpoints,
                pulls=pulls[row],
                measures=pull_measures,
                sums=sums[row],
            )
            recommendations[row], prior_ruled_out[row] = play(run, agent, report_progress)
            n_finished += 1
    except (Exception, SystemExit) as raised:
        error = _picklable(raised)
        error.add_note(f"In run {job.runs[n_finished]}:\n{traceback.format_exc()}")

    return FinishedBatch(
        job_index=batch.job_index,
        counter=batch.counter,
        runs=job.runs[:n_finished],
        seeds=job.seeds[:n_finished],
        pulls=pulls[:n_finished],
        prior_ruled_out=prior_ruled_out[:n_finished],
        sums=sums[:n_finished],
        recommendations=recommendations[:n_finished],
        draws=None if draws is None else draws.take(slice(n_finished)),
        error=error,
    )


def failed_batch(batch: Batch, error: Exception) -> FinishedBatch:
    """Stands for a batch of which nothing came back."""
    empty = np.zeros(0, np.int64)
    return FinishedBatch(
        job_index=batch.job_index,
        counter=batch.counter,
        runs=empty,
        seeds=empty,
        pulls=empty,
        prior_ruled_out=np.zeros(0, bool),
        sums=np.zeros(0),
        recommendations=empty,
        draws=None,
        error=error,
    )


def _open_counters(shared_counters: Ints | str, batch: Batch) -> Ints:
    if not isinstance(shared_counters, str):
        return shared_counters
    try:
        return np.memmap(shared_counters, np.int64)
    except OSError:  # On another machine, or under another user. Progress then moves a batch at a time.
        return np.zeros(batch.counter + 1, np.int64)


def _picklable(raised: BaseException) -> Exception:
    """A copy of the error or, if that would not survive the way back from another process, a stand-in."""
    try:
        copied = pickle.loads(pickle.dumps(raised))
    except Exception:
        copied = None
    if isinstance(copied, Exception):
        return copied
    return RuntimeError(f"{type(raised).__name__}: {raised}")


def follow_parent(parent_pid: int) -> None:
    """Set up a worker process: leave Ctrl-C to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()
