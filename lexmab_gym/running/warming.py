"""Compile several agents at once. Numba compiles on one thread, so other processes fill its disk cache meanwhile."""

import collections
import contextlib
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence

import joblib
import numpy as np

from lexmab_gym.agents.kit.names import name_of
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import Instance
from lexmab_gym.running.engine import needs_compiling
from lexmab_gym.running.factory import build_agent
from lexmab_gym.running.progress import progress_bar
from lexmab_gym.running.worker import Batch, Job, play_batch

_AGENTS_PER_PROCESS = 3
_LONGEST_FIRST = ("lex-imed", "lex-thompson")
_HELPER = "import sys; sys.path[:] = sys.argv[1:]; from lexmab_gym.running.warming import serve; serve()"


def warm_up(jobs: Sequence[Job], workers: int, show_after: float | None) -> None:
    ours = {f"{name} {_example(job.instance)}": job for job in jobs if (name := name_of(type(job.agent)))}
    if len(ours) < 2:
        return
    cold = sorted(
        (name for name, job in ours.items() if needs_compiling(job.instance, job.agent)),
        key=lambda task: task.startswith(_LONGEST_FIRST),
    )
    waiting, done = collections.deque(cold), list[str]()
    helpers = min(joblib.cpu_count() if workers < 0 else workers, len(cold) // _AGENTS_PER_PROCESS) - 1
    if not cold:
        return
    threads = [threading.Thread(target=_direct_helper, args=(waiting, done), daemon=True) for _ in range(helpers)]
    with progress_bar("Compiling, once for this installation", len(cold), done.__len__, show_after, announce=True):
        try:
            for thread in threads:
                thread.start()
            _work_off(waiting.popleft, _compile, done)
        finally:
            waiting.clear()
        for thread in threads:
            thread.join()


def _work_off(take: Callable[[], str], compile_one: Callable[[str], object], done: list[str]) -> None:
    while True:
        try:
            name = take()
        except IndexError:
            return
        compile_one(name)
        done.append(name)


def _example(instance: Instance) -> str:
    return "contextual-linear" if isinstance(instance, ContextualInstance) else "setting-1"


def _compile(task: str) -> None:
    """`task` names an agent and a built-in."""
    name, example = task.split()
    instance, one = Instance.named(example), np.ones(1, np.int64)
    job = Job(instance, build_agent(name, instance, 0, {}, horizon=1)[0], one, one, np.ones((1, 2), np.int64))
    play_batch(Batch(0, job, cell=1), np.zeros(2, np.int64))


def _direct_helper(waiting: collections.deque[str], done: list[str]) -> None:
    """If it fails, its agent is compiled when it is first played."""
    command, pipe = [sys.executable, "-c", _HELPER, *sys.path], subprocess.PIPE
    with (
        contextlib.suppress(OSError, ValueError),
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as helper,
    ):

        def ask(name: str) -> None:
            assert helper.stdin and helper.stdout  # noqa: PT018
            print(name, file=helper.stdin, flush=True)
            helper.stdout.readline()

        _work_off(waiting.pop, ask, done)
        helper.kill()  # All that it made is on disk.


def serve() -> None:
    for line in sys.stdin:
        _compile(line.strip())
        print(flush=True)
