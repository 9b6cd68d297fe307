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
from lexmab_gym.instances.instance import Instance
from lexmab_gym.running.engine import needs_compiling, play
from lexmab_gym.running.factory import make_agent
from lexmab_gym.running.progress import progress_bar
from lexmab_gym.running.worker import Job

_AGENTS_PER_PROCESS = 3
_LONGEST_FIRST = ("lex-imed", "lex-thompson")
_HELPER = "import sys; sys.path[:] = sys.argv[1:]; from lexmab_gym.running.warming import serve; serve()"


def warm_up(jobs: Sequence[Job], workers: int, show_after: float | None) -> None:
    ours = {name: job for job in jobs if (name := name_of(type(job.agent)))}
    if len(ours) < 2:
        return
    cold = sorted(
        (name for name, job in ours.items() if needs_compiling(job.instance, job.agent)),
        key=_LONGEST_FIRST.__contains__,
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


def _compile(name: str) -> None:
    instance, one = Instance.named("setting-1"), np.ones(1, np.int64)
    play(instance, make_agent(name, instance), one.repeat(2), one, np.zeros((1, 3), np.int64), lambda _: None)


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
