"""Spread runs over threads, processes or an active joblib back end. How they are spread changes no pull."""

import contextlib
import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import get_active_backend

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Ints
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.running.engine import fresh_copy
from lexmab_gym.running.progress import progress_bar
from lexmab_gym.running.warming import warm_up
from lexmab_gym.running.worker import (
    FIRST_BATCH_COUNTER,
    STOP,
    Batch,
    FinishedBatch,
    Job,
    failed_batch,
    follow_parent,
    play_batch,
)

MAX_JOBS = 4096
"""A judgement: a larger `jobs` is more likely a mistake than a machine."""

_ALL_CORES = -1  # As joblib writes it.

# These three are judgements. Large batches spread the cost of sending and storing one. Small batches lose less to an
# interruption, and keep all workers busy to the end.
_WORK_PER_COMPILED_BATCH = 30_000_000  # Rounds times arms times objectives: under a second, for most compiled agents.
_BATCHES_PER_PYTHON_JOB = 1000  # A run may be very slow, so it is a batch of its own unless there are thousands.
_MIN_BATCHES_LEFT_PER_WORKER = 2

_LEAPING_COST = 10  # A run that leaps costs about as much as so many times sqrt(horizon) rounds, as OM-LEX's does.

OnFinished = Callable[[FinishedBatch], None]


def checked_jobs(jobs: Any) -> int | None:
    """The user's number of workers: a count, -1 for every core, or None for the default."""
    if jobs is None:
        return None
    if np.array_equal(jobs, _ALL_CORES):
        return _ALL_CORES
    return checks.whole_number("jobs", jobs, 1, MAX_JOBS)


def run_jobs(jobs: Sequence[Job], workers: int | None, on_finished: OnFinished, show_after: float | None) -> None:
    """Hand each batch of runs to `on_finished` as it ends. A job that raises is given up, and the others go on.

    `show_after` is the number of seconds before a progress bar appears, or None for no bar.
    """
    n_workers = checked_jobs(workers)
    if n_workers is None:
        _, configured_workers = get_active_backend()
        n_workers = configured_workers or _ALL_CORES

    compiled_jobs: dict[int, Job] = {}
    python_jobs: dict[int, Job] = {}
    for index, job in enumerate(jobs):
        if len(job.runs):
            group = compiled_jobs if job.is_compiled else python_jobs
            group[index] = job

    # Compiled agents go first and apart: they need no processes, and would spoil the estimate of the others' time left.
    if compiled_jobs:
        pool = _Pool(compiled_jobs, n_workers, on_finished, compiled=True)
        if pool.uses_threads:
            warm_up(list(compiled_jobs.values()), n_workers, show_after)
        pool.run("Compiled agents", show_after)
    if python_jobs:
        pool = _Pool(python_jobs, n_workers, on_finished, compiled=False)
        pool.run("Python agents", show_after)


class _Counters(NamedTuple):
    """The progress counters that worker.py describes."""

    values: Ints
    for_workers: Ints | str
    """The same array or, for other processes, the path of the file that it maps."""

    def rounds_played(self) -> float:
        return float(self.values[FIRST_BATCH_COUNTER:].sum(dtype=float))


class _Pool:
    """Workers, and the jobs that share them. Compiled code frees the GIL, so it gets threads; Python gets processes."""

    def __init__(self, jobs: dict[int, Job], n_workers: int, on_finished: OnFinished, *, compiled: bool) -> None:
        backend, _ = get_active_backend(prefer="threads" if compiled else "processes")
        self.uses_threads: bool = getattr(backend, "uses_threads", False)
        self._on_finished = on_finished

        if not compiled:
            jobs = {index: _without_learning(job) for index, job in jobs.items()}
        self._pending = _batches(jobs, compiled, backend.effective_n_jobs(n_workers))

        self._options: dict[str, Any] = {"backend": backend, "n_jobs": n_workers, "batch_size": 1}
        if backend.supports_return_generator:
            self._options["return_as"] = "generator_unordered"

        active_backend, _ = get_active_backend()
        if backend is active_backend:  # The user has chosen it, so it is used as it is.
            return
        if len(self._pending) == 1:
            self._options["n_jobs"] = 1
        elif not compiled and not all(_is_picklable(job) for job in jobs.values()):
            self._options["n_jobs"] = 1  # Such an agent cannot leave this process.
        if not compiled:
            self._options["initializer"] = follow_parent
            self._options["initargs"] = (os.getpid(),)

    def run(self, label: str, show_after: float | None) -> None:
        total_rounds = sum(batch.rounds for batch in self._pending.values())
        in_process = self.uses_threads or self._options["n_jobs"] == 1
        with (
            _progress_counters(len(self._pending), in_process) as counters,
            progress_bar(label, total_rounds, counters.rounds_played, show_after),
            contextlib.nullcontext() if in_process else _quiet_restarts(),
        ):
            try:
                self._play(list(self._pending.values()), counters)
            except BrokenExecutor:
                self._isolate_crash(counters)

    def _play(self, batches: list[Batch], counters: _Counters) -> None:
        # joblib draws on this as workers come free, so the rest of a job that has failed is never sent.
        calls = (
            joblib.delayed(play_batch)(batch, counters.for_workers)
            for batch in batches
            if batch.counter in self._pending
        )
        finished_batches = joblib.Parallel(**self._options)(calls)
        try:
            for finished in finished_batches:
                self._record(finished, counters)
        finally:
            if hasattr(finished_batches, "close"):  # Some back ends give a list, not a generator.
                with warnings.catch_warnings(action="ignore"):  # joblib remarks on the batches that are dropped.
                    finished_batches.close()

    def _record(self, finished: FinishedBatch, counters: _Counters) -> None:
        if finished.error is None:
            ended = [finished.counter]
        else:
            ended = [batch.counter for batch in self._pending_batches_of(finished.job_index)]
        for counter in ended:
            if counter in self._pending:
                batch = self._pending.pop(counter)
                counters.values[counter] = batch.rounds
        self._on_finished(finished)

    def _isolate_crash(self, counters: _Counters) -> None:
        """A process died and took the pool with it. Run each job alone, so that only the one at fault fails."""
        job_indices = {batch.job_index for batch in self._pending.values()}
        for job_index in sorted(job_indices):
            batches = self._pending_batches_of(job_index)
            try:
                self._play(batches, counters)
            except BrokenExecutor:
                error = RuntimeError("Its process died: it crashed, or ran out of memory.")
                self._record(failed_batch(batches[0], error), counters)

    def _pending_batches_of(self, job_index: int) -> list[Batch]:
        return [batch for batch in self._pending.values() if batch.job_index == job_index]


def _batches(jobs: dict[int, Job], compiled: bool, n_workers: int) -> dict[int, Batch]:
    """All batches in the order of play, by their counter. Jobs take turns, so that the pace of the whole is steady."""
    queues = [_split(job, _max_batch_size(job, compiled), n_workers) for job in jobs.values()]
    batches: dict[int, Batch] = {}
    for turn in itertools.zip_longest(*queues):
        for job_index, part in zip(jobs, turn, strict=True):
            if part is not None:
                counter = FIRST_BATCH_COUNTER + len(batches)
                batches[counter] = Batch(job_index, part, counter)
    return batches


def _max_batch_size(job: Job, compiled: bool) -> int:
    """In runs."""
    if not compiled:
        return len(job.runs) // _BATCHES_PER_PYTHON_JOB
    n_features = getattr(job.instance, "n_features", 0)
    work_per_round = job.instance.n_arms * job.instance.n_objectives * (1 + n_features)
    n_steps = int(job.checkpoints[-1])
    if job.leaps:
        n_steps = min(n_steps, _LEAPING_COST * math.isqrt(n_steps))
    return _WORK_PER_COMPILED_BATCH // (n_steps * work_per_round)


def _split(job: Job, max_batch_size: int, n_workers: int) -> Iterator[Job]:
    """The job in parts, which shrink towards the end so that no worker waits long for the last."""
    start = 0
    while start < len(job.runs):
        remaining = len(job.runs) - start
        tapered_size = remaining // (_MIN_BATCHES_LEFT_PER_WORKER * n_workers)
        size = max(min(max_batch_size, tapered_size), 1)
        rows = slice(start, start + size)
        yield job._replace(runs=job.runs[rows], seeds=job.seeds[rows])
        start += size


def _without_learning(job: Job) -> Job:
    """What one of our agents has learnt need not be sent to another process, and sometimes cannot be."""
    if isinstance(job.agent, Agent):
        return job._replace(agent=fresh_copy(job.agent, seed=0))
    return job


def _is_picklable(job: Job) -> bool:
    """Of the parts that may hold a user's code. An instance can be large, and always is."""
    family = job.instance if isinstance(job.instance, InstanceFamily) else None
    try:
        cloudpickle.dumps((job.agent, job.recipe, job.env, family))
    except Exception:
        return False
    return True


@contextlib.contextmanager
def _quiet_restarts() -> Iterator[None]:
    """joblib replaces a worker that grows, as by importing PyTorch. Under -W error, its warning hangs the pool."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        yield


@contextlib.contextmanager
def _progress_counters(n_batches: int, in_process: bool) -> Iterator[_Counters]:
    """Counters that the workers can reach. Leaving the block stops the workers."""
    with contextlib.ExitStack() as stack:
        zeros = np.zeros(FIRST_BATCH_COUNTER + n_batches, np.int64)
        if in_process:
            counters = _Counters(zeros, for_workers=zeros)
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="lexmab-", ignore_cleanup_errors=True))
            path = str(Path(folder, "progress"))
            zeros.tofile(path)
            counters = _Counters(np.memmap(path, np.int64), for_workers=path)
        try:
            yield counters
        finally:
            counters.values[STOP] = 1
