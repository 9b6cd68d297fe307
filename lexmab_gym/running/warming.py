"""Compile several agents at once. Numba compiles on one thread, so child processes fill its disk cache meanwhile."""

import collections
import contextlib
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence

import joblib

from lexmab_gym.agents.kit.names import name_of
from lexmab_gym.common.compiling import Compilation
from lexmab_gym.running.programs import example_program
from lexmab_gym.running.progress import progress_bar
from lexmab_gym.running.worker import Job

_AGENTS_PER_PROCESS = 3  # A judgement: with fewer, a process is not worth the time that it takes to start.
_SLOWEST_TO_COMPILE = ("lex-imed", "lex-auto", "lex-thompson")
_CHILD_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from lexmab_gym.running.warming import serve; serve()"


def warm_up(jobs: Sequence[Job], n_workers: int, show_after: float | None) -> None:
    """Compile those of our agents that are not in the cache yet. A negative `n_workers` means every core."""
    waiting = collections.deque(_missing_from_cache(jobs))
    n_tasks = len(waiting)
    if n_tasks == 0:
        return
    done: list[Compilation] = []

    max_processes = joblib.cpu_count() if n_workers < 0 else n_workers
    n_children = min(max_processes, n_tasks // _AGENTS_PER_PROCESS) - 1
    threads = [threading.Thread(target=_compile_in_child, args=(waiting, done), daemon=True) for _ in range(n_children)]

    label = "Compiling, once for this installation"
    with progress_bar(label, n_tasks, lambda: len(done), show_after, announce=True):
        try:
            for thread in threads:
                thread.start()
            _compile_until_empty(waiting, Compilation.run, done)
        finally:
            waiting.clear()
        for thread in threads:
            thread.join()


def serve() -> None:
    """The child process: run each pickled task that its parent sends, and answer with an empty line."""
    with contextlib.suppress(EOFError):  # The parent has gone.
        while True:
            pickle.load(sys.stdin.buffer).run()
            print(flush=True)


def _missing_from_cache(jobs: Sequence[Job]) -> list[Compilation]:
    """The slowest come first, so that no process waits long for another at the end."""
    ours = [job for job in jobs if name_of(type(job.agent)) is not None]
    if len(ours) < 2:  # A lone agent is compiled when it is first played.
        return []

    programs = {}  # Many jobs share one loop, and a look into the cache is slow.
    for job in sorted(ours, key=lambda job: name_of(type(job.agent)) not in _SLOWEST_TO_COMPILE):
        parts = job.agent.compiled_parts()
        program = example_program(job.instance.example, parts, is_delayed=job.delay > 0, leaps=job.leaps)
        programs[program.player, program.steps] = program

    tasks = [program.missing_from_cache() for program in programs.values()]
    return [task for task in tasks if task is not None]


def _compile_until_empty(
    waiting: collections.deque[Compilation], compile_task: Callable[[Compilation], None], done: list[Compilation]
) -> None:
    while True:
        try:
            task = waiting.popleft()
        except IndexError:  # Asking first would race with the other threads.
            return
        compile_task(task)
        done.append(task)


def _compile_in_child(waiting: collections.deque[Compilation], done: list[Compilation]) -> None:
    """Start a child process, and feed it tasks. If it fails, its agent is compiled when it is first played."""
    command = [sys.executable, "-c", _CHILD_PROGRAM, *sys.path]
    with (
        contextlib.suppress(OSError, ValueError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child,
    ):

        def send_and_wait(task: Compilation) -> None:
            assert child.stdin is not None
            assert child.stdout is not None
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            child.stdout.readline()

        _compile_until_empty(waiting, send_and_wait, done)
        child.kill()  # All that it made is on disk.
