"""Measure speed and memory beside peers, and print the table of docs/reference/speed.md and then the targets.

Exits with 1 if a target is missed. docs/reference/speed.md says how to set it up.

A measurement here is a function without arguments, which does some work and returns the seconds that one operation
took. "The floor" is a compiled loop that only draws rewards, as any simulation must.
"""

import argparse
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import mo_gymnasium as mo_gym
import numba
import numpy as np
from mabwiser.mab import MAB, LearningPolicy
from mo_gymnasium.wrappers.vector import MOSyncVectorEnv
from suite import conclude

from lexmab_gym import Instance, make_agent, simulate
from lexmab_gym.agents import compiled_agent
from lexmab_gym.common.text import Table

SETTING_1 = Instance.named("setting-1")
LEXMAB = [sys.executable, "-m", "lexmab_gym"]
WEIGHTS = [1, 0.1]
TIME_UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}

# How much to measure. More would be steadier, but take longer.
REPEATS = 15
COMMAND_REPEATS = 3
FLOOR_ROUNDS = 10**7
THREADED_FLOOR_ROUNDS = 2 * 10**8
SMPYBANDITS_ROUNDS = 5000

MAX_TIMES_THE_FLOOR = {"om-lex": 1.5, "nom-lex": 2, "pf-lex": 4, "linear-ucb": 8, "lex-imed": 4}
"""Like the other targets, these are goals that the project set itself."""


def timed(work, n_operations):
    """A measurement of `work`, which does so many operations."""

    def measure():
        started = time.perf_counter()
        work()
        return (time.perf_counter() - started) / n_operations

    return measure


def side_by_side(*measurements, repeats=REPEATS):
    """Each measurement's times. They take turns, so that all meet the same load."""

    def take_turns():
        return [measure() for measure in measurements]

    take_turns()  # To warm up.
    return np.transpose([take_turns() for _ in range(repeats)])


def median_and_quartiles(ratios):
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    digits = 2 if median < 10 else 0
    return f"{median:,.{digits}f} ({low:,.{digits}f} to {high:,.{digits}f})"


def duration(times):
    """The median and, if there are several times, the best in brackets."""
    median = in_units(np.median(times))
    if np.size(times) == 1:
        return median
    return f"{median} ({in_units(np.min(times))})"


def in_units(seconds):
    unit = next(unit for unit, size in TIME_UNITS.items() if seconds >= size)
    return f"{seconds / TIME_UNITS[unit]:.3g} {unit}"


class Report:
    """The rows of the table, and whether each target was met. A limit of None sets no target."""

    def __init__(self):
        self.rows = []
        self.targets = {}

    def add_row(self, work, ours, peer="", ratio=""):
        self.rows.append([work, ours, peer, ratio])
        print(work, ours, peer, ratio, sep=" | ", file=sys.stderr)

    def at_most(self, limit, work, ours, peer_name, peer):
        """Ours may take at most `limit` times as long as the peer."""
        our_times, peer_times = side_by_side(ours, peer)
        ratios = our_times / peer_times
        ratio_cell = f"{median_and_quartiles(ratios)} times"
        self.add_row(work, duration(our_times), f"{peer_name}, {duration(peer_times)}", ratio_cell)
        if limit is not None:
            self.targets[f"{work}: at most {limit} times {peer_name}"] = np.median(ratios) <= limit

    def faster(self, limit, work, ours, peer_name, peer):
        """Ours must be at least `limit` times faster than the peer."""
        our_times, peer_times = side_by_side(ours, peer)
        ratios = peer_times / our_times
        ratio_cell = f"{median_and_quartiles(ratios)} times faster"
        self.add_row(work, duration(our_times), f"{peer_name}, {duration(peer_times)}", ratio_cell)
        if limit is not None:
            self.targets[f"{work}: at least {limit} times faster than {peer_name}"] = np.median(ratios) >= limit

    def within(self, limit, work, times, wording="within"):
        """The median of these times may be at most `limit` seconds."""
        self.add_row(work, duration(times))
        self.targets[f"{work}: {wording} {limit} s"] = np.median(times) <= limit


@numba.njit(nogil=True)
def only_draw(rng, means, rounds):
    wins = 0
    for _ in range(rounds):
        for mean in means:
            wins += rng.random() < mean
    return wins


def floor():
    rng = np.random.default_rng(0)
    means = SETTING_1.means[0].copy()
    return timed(lambda: only_draw(rng, means, FLOOR_ROUNDS), FLOOR_ROUNDS)


def floor_on_threads(n_threads):
    """Threads that share nothing: as much as this machine gains from a second core."""

    def draw(seed):
        return only_draw(np.random.default_rng(seed), SETTING_1.means[0].copy(), THREADED_FLOOR_ROUNDS // n_threads)

    def work():
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(draw, range(n_threads)))

    return timed(work, THREADED_FLOOR_ROUNDS)


def lex_ucb(counts, means, t, rng, tolerance, alpha=0.5):
    """A rule such as a user would write for `compiled_agent`."""
    upper = means + np.sqrt(alpha * np.log(t) / counts).reshape(-1, 1)
    arms = np.arange(len(counts))
    for i in range(means.shape[1] - 1):
        arms = arms[upper[arms, i] >= upper[arms, i].max() - tolerance[i]]
    return arms[upper[arms, -1].argmax()]


def linear_ucb(counts, means, t, rng, weights, sum_scale):
    """The zoo's `linear-ucb`, as a user would write it with no arrays of its own."""
    optimism = sum_scale * math.sqrt(2 * math.log(t))
    best_arm = 0
    best_score = -math.inf
    for arm in range(len(counts)):
        score = optimism / math.sqrt(counts[arm])
        for i in range(len(weights)):
            score += weights[i] * means[arm, i]
        if score > best_score:
            best_arm = arm
            best_score = score
    return best_arm


class PythonLexUCB:
    """The same rule as a plain Python agent."""

    def __init__(self, n_arms, n_objectives, tolerance):
        self.n_arms = n_arms
        self.n_objectives = n_objectives
        self.tolerance = tolerance

    def reset(self, seed=None):
        self.counts = np.zeros(self.n_arms)
        self.means = np.zeros((self.n_arms, self.n_objectives))
        self.t = 0

    def act(self, observation=None):
        if self.t < self.n_arms:
            return self.t
        return lex_ucb(self.counts, self.means, self.t, None, self.tolerance)

    def observe(self, action, reward):
        self.t += 1
        self.counts[action] += 1
        self.means[action] += (reward - self.means[action]) / self.counts[action]


def simulation(name, instance=SETTING_1, jobs=1, runs=100, horizon=100_000, leap=False, **parameters):
    if name == "linear-ucb":
        parameters["weights"] = WEIGHTS
    agent = make_agent(name, instance, **parameters)

    def work():
        simulate(instance, agent, horizon=horizon, runs=runs, jobs=jobs, progress=False, leap=leap)

    return timed(work, runs * horizon)


def act_and_observe(name, rounds=20_000):
    agent = make_agent(name, SETTING_1, seed=0)
    rewards = [np.zeros(2), np.ones(2)]

    def work():
        agent.reset()
        for t in range(rounds):
            agent.observe(agent.act(), rewards[t % 2])

    return timed(work, rounds)


def mabwiser(rounds=1000):
    def work():
        bandit = MAB([0, 1, 2], LearningPolicy.UCB1())
        bandit.fit([0, 1, 2], [0, 0, 0])
        for t in range(rounds):
            bandit.partial_fit([bandit.predict()], [t % 2])

    return timed(work, rounds)


def smpybandits(process):
    """A measurement that is made in the process that runs smpybandits_peer.py."""

    def measure():
        print(SMPYBANDITS_ROUNDS, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return measure


def stepping(env, steps, *, vector=False):
    """Random actions. Resets are left out of a single environment's time, as episodes differ in length."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def measure():
        seconds_resetting = 0
        started = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not vector and (terminated or truncated):
                reset_started = time.perf_counter()
                env.reset()
                seconds_resetting += time.perf_counter() - reset_started
        return (time.perf_counter() - started - seconds_resetting) / steps

    return measure


def peak_memory(horizon):
    """In bytes. Compiled code allocates nothing, so Python's tracing sees it all."""
    agent = make_agent("om-lex", SETTING_1)
    tracemalloc.start()
    simulate(SETTING_1, agent, horizon=horizon, runs=4, jobs=1, progress=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def command(folder, *arguments):
    return timed(lambda: subprocess.run([*LEXMAB, *arguments], cwd=folder, check=True, capture_output=True), 1)


def measure_simulations(report):
    for name, limit in MAX_TIMES_THE_FLOOR.items():
        report.at_most(limit, f"simulate, {name}", simulation(name), "the floor", floor())
    for name in ("kl-om-lex", "kl-nom-lex", "lex-thompson", "linear-thompson"):
        report.at_most(None, f"simulate, {name}", simulation(name, runs=20), "the floor", floor())

    as_function = simulation(compiled_agent(lex_ucb), runs=4)
    as_class = simulation(PythonLexUCB, runs=1, horizon=10_000)
    report.faster(30, "simulate, a user's compiled_agent", as_function, "the same as a class", as_class)

    for instance, limit in ((SETTING_1, 3), (Instance.random(20, 2, seed=0), None)):
        in_the_zoo = simulation("linear-ucb", instance, runs=20)
        sum_scale = make_agent("linear-ucb", instance, weights=WEIGHTS).compiled_parts().state.sum_scale
        users = simulation(compiled_agent(linear_ucb), instance, runs=20, weights=WEIGHTS, sum_scale=sum_scale)
        work = f"simulate, a compiled_agent with no arrays, {instance.n_arms} arms"
        report.at_most(limit, work, users, "linear-ucb", in_the_zoo)

    for name in ("om-lex", "nom-lex", "lex-imed"):
        leaping = simulation(name, runs=20, horizon=10**9, leap=True)
        report.faster(100, f"leap to 1e9 rounds, {name}", leaping, "the floor", floor())

    many_arms = Instance.random(1000, 2, ties=10, seed=0)
    for name in ("om-lex", "nom-lex"):
        report.at_most(2, f"simulate, {name}, 1,000 arms", simulation(name, many_arms), "3 arms", simulation(name))

    two_cores = simulation("om-lex", jobs=2, runs=1000)
    one_core = simulation("om-lex", jobs=1, runs=1000)
    report.faster(1.8, "simulate, om-lex, two cores", two_cores, "one core", one_core)
    report.faster(None, "the floor, two cores", floor_on_threads(2), "one core", floor_on_threads(1))


def measure_beside_other_libraries(report, smpybandits_python):
    script = Path(__file__).with_name("smpybandits_peer.py")
    with subprocess.Popen(
        [smpybandits_python, script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        peer = smpybandits(process)
        report.faster(400, "simulate, linear-ucb", simulation("linear-ucb"), "SMPyBandits", peer)
        for name in ("om-lex", "nom-lex", "pf-lex", "linear-ucb"):
            report.faster(4, f"act and observe, {name}", act_and_observe(name), "SMPyBandits", peer)
    report.faster(None, "act and observe, linear-ucb", act_and_observe("linear-ucb"), "MABWiser", mabwiser())


def measure_environments(report):
    ours = stepping(gym.make("LexBandit-v0"), 20_000)
    theirs = stepping(mo_gym.make("deep-sea-treasure-v0"), 20_000)
    report.at_most(1, "env.step", ours, "deep-sea-treasure-v0", theirs)

    n_envs = 256
    native = stepping(gym.make_vec("LexBandit-v0", n_envs), 4096, vector=True)
    looped = stepping(MOSyncVectorEnv([lambda: mo_gym.make("LexBandit-v0")] * n_envs), 128, vector=True)
    report.faster(50, f"vector step, {n_envs} environments", native, "MOSyncVectorEnv", looped)


def measure_memory(report):
    short = peak_memory(10**6)
    long = peak_memory(10**7)
    work = "peak memory, horizon 1e7"
    report.add_row(work, f"{long / 1e6:.2f} MB", f"horizon 1e6, {short / 1e6:.2f} MB", f"{long / short:.2f} times")
    report.targets[f"{work}: unchanged"] = long <= 1.01 * short


def measure_commands(report, folder):
    for name, limit in (("compare", 10), ("reproduce", 30)):
        times = side_by_side(command(folder, name), repeats=COMMAND_REPEATS)
        report.within(limit, f"lexmab {name}", times, wording="about")

    measure_once = command(folder, "reproduce", "--long")
    report.within(90, "lexmab reproduce --long", measure_once(), wording="about")


def measure_first_command(report, folder):
    """With nothing compiled yet."""
    total_times = []
    times_to_progress = []
    for repeat in range(COMMAND_REPEATS):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, f"cache-{repeat}"))}
        started = time.perf_counter()
        with subprocess.Popen(
            [*LEXMAB, "compare"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=folder, env=environment
        ) as process:
            process.stderr.readline()
            times_to_progress.append(time.perf_counter() - started)
            process.communicate()
        total_times.append(time.perf_counter() - started)
    report.within(12, "lexmab compare, the first time", total_times, wording="about")
    report.within(1, "its first line of progress", times_to_progress)


def measure_interruption(report, folder):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs would ignore it.
    long_command = [*LEXMAB, "compare", "--agent", "pf-lex", "--horizon", "5e8", "--runs", "5"]
    with subprocess.Popen(long_command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        process.stderr.readline()  # The first line of progress.
        started = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        seconds = time.perf_counter() - started
    report.within(1, "Ctrl-C in a run of 5e8 rounds", seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("smpybandits_python", help="the Python of an environment made from smpybandits.txt")
    smpybandits_python = parser.parse_args().smpybandits_python

    report = Report()
    measure_simulations(report)
    measure_beside_other_libraries(report, smpybandits_python)
    measure_environments(report)
    measure_memory(report)
    with tempfile.TemporaryDirectory() as folder:
        measure_commands(report, folder)
        measure_first_command(report, folder)
        measure_interruption(report, folder)

    print(Table(["work", "ours", "peer", "ratio"], report.rows).markdown())
    conclude(report.targets)


if __name__ == "__main__":
    main()
