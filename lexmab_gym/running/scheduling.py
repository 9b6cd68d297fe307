"""Spread runs over threads, processes or an active joblib back end."""

import contextlib
import itertools
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import get_active_backend

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Ints
from lexmab_gym.running.engine import fresh_copy, is_compiled
from lexmab_gym.running.progress import progress_bar
from lexmab_gym.running.warming import warm_up
from lexmab_gym.running.worker import STOP, Batch, Finished, Job, failed, follow_parent, play_batch

MAX_JOBS = 4096
_WORK_PER_BATCH = 30_000_000  # Rounds times arms times objectives: under a second, for most compiled agents.


def checked_jobs(jobs: Any) -> int | None:
    """-1 is joblib's way to say every core."""
    if jobs is None:
        return None
    return -1 if np.array_equal(jobs, -1) else checks.whole_number("jobs", jobs, 1, MAX_JOBS)


def run_jobs(
    jobs: Sequence[Job], workers: int | None, keep: Callable[[Finished], None], show_after: float | None
) -> None:
    """Hand each batch of runs to `keep` as it finishes. A job that raises is given up, and the others go on.

    `show_after` is the number of seconds before a progress bar appears, or None for no bar.
    """
    workers = checked_jobs(workers) or get_active_backend()[1] or -1
    # Compiled agents go first and apart: they need no processes, and would spoil the others' time left.
    for compiled, label in ((True, "Compiled agents"), (False, "Python agents")):
        group = {index: job for index, job in enumerate(jobs) if is_compiled(job.agent) == compiled and len(job.runs)}
        if compiled and getattr(get_active_backend(prefer="threads")[0], "uses_threads", False):
            warm_up(list(group.values()), workers, show_after)
        if group:
            _Group(group, compiled, workers, keep).run(label, show_after)


class _Group:
    """Jobs that share one pool of workers."""

    def __init__(self, jobs: dict[int, Job], compiled: bool, workers: int, keep: Callable[[Finished], None]) -> None:
        self._keep = keep
        self._backend = get_active_backend(prefer="threads" if compiled else "processes")[0]
        self._options: dict[str, Any] = {"backend": self._backend, "n_jobs": workers, "batch_size": 1}
        if self._backend.supports_return_generator:
            self._options["return_as"] = "generator_unordered"
        if not compiled:  # What an agent has learnt need not travel, and sometimes cannot.
            jobs = {index: job._replace(agent=_unused(job.agent)) for index, job in jobs.items()}
        self._waiting = _batches(jobs, compiled, self._backend.effective_n_jobs(workers))

        if self._backend is not get_active_backend()[0]:  # The user has chosen no back end.
            if len(self._waiting) == 1 or not (compiled or all(_can_travel(job.agent) for job in jobs.values())):
                self._options["n_jobs"] = 1
            if not compiled:
                self._options |= {"initializer": follow_parent, "initargs": (os.getpid(),)}

    def run(self, label: str, show_after: float | None) -> None:
        total = sum(batch.rounds for batch in self._waiting.values())
        in_process = getattr(self._backend, "uses_threads", False) or self._options["n_jobs"] == 1
        with (
            _shared_board(len(self._waiting) + 1, in_process) as (self._cells, self._board),
            progress_bar(label, total, lambda: self._cells[1:].sum(dtype=float), show_after),
            contextlib.nullcontext() if in_process else _quiet_restarts(),
        ):
            try:
                self._play(list(self._waiting.values()))
            except BrokenExecutor:
                self._find_the_crash()

    def _play(self, batches: list[Batch]) -> None:
        calls = (joblib.delayed(play_batch)(batch, self._board) for batch in batches if batch.cell in self._waiting)
        results = joblib.Parallel(**self._options)(calls)
        try:
            for finished in results:
                self._record(finished)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on the batches that are dropped.
                getattr(results, "close", lambda: None)()

    def _record(self, finished: Finished) -> None:
        over = [finished.cell]
        if finished.error is not None:
            over = [cell for cell, batch in self._waiting.items() if batch.job_index == finished.job_index]
        for cell in over:
            if cell in self._waiting:
                self._cells[cell] = self._waiting.pop(cell).rounds
        self._keep(finished)

    def _find_the_crash(self) -> None:
        """A process died and took the pool with it. Run each job alone, so that only the culprit fails."""
        for index in sorted({batch.job_index for batch in self._waiting.values()}):
            batches = [batch for batch in self._waiting.values() if batch.job_index == index]
            try:
                self._play(batches)
            except BrokenExecutor:
                self._record(failed(batches[0], RuntimeError("Its process died: it crashed, or ran out of memory.")))


def _batches(jobs: dict[int, Job], compiled: bool, workers: int) -> dict[int, Batch]:
    """By their cell on the board. Jobs take turns, so that the pace of the whole is steady."""
    queues = []
    for index, job in jobs.items():
        if compiled:
            size = job.instance.n_arms * job.instance.n_objectives * (1 + getattr(job.instance, "n_features", 0))
            largest = _WORK_PER_BATCH // (int(job.checkpoints[-1]) * size)
        else:  # It may be very slow, so each run is kept as soon as it ends.
            largest = len(job.runs) // 1000
        parts = _tapering(len(job.runs), largest, workers)
        queues.append([(index, job._replace(runs=job.runs[part], seeds=job.seeds[part])) for part in parts])
    in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*queues)))
    return {cell: Batch(index, job, cell) for cell, (index, job) in enumerate(in_turn, start=1)}


def _tapering(runs: int, largest: int, workers: int) -> Iterator[slice]:
    """Batches shrink towards the end, so that no worker waits long for the last."""
    start = 0
    while start < runs:
        size = max(min(largest, (runs - start) // (2 * workers)), 1)
        yield slice(start, start + size)
        start += size


def _unused(agent: Any) -> Any:
    return fresh_copy(agent, 0) if isinstance(agent, Agent) else agent


def _can_travel(agent: Any) -> bool:
    try:
        cloudpickle.dumps(agent)
    except Exception:
        return False
    return True


@contextlib.contextmanager
def _quiet_restarts() -> Iterator[None]:
    """joblib replaces a worker that grows, as by importing PyTorch. Under -W error, its remark hangs the pool."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        yield


@contextlib.contextmanager
def _shared_board(size: int, in_process: bool) -> Iterator[tuple[Ints, Ints | str]]:
    """The cells, and what a worker needs to reach them. Leaving stops the workers."""
    with contextlib.ExitStack() as stack:
        cells = np.zeros(size, np.int64)
        board: Ints | str = cells
        if not in_process:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="lexmab-", ignore_cleanup_errors=True))
            board = str(Path(folder, "board"))
            cells.tofile(board)
            cells = np.memmap(board, np.int64)
        try:
            yield cells, board
        finally:
            cells[STOP] = 1
