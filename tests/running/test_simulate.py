import sys
import threading

import joblib
import numpy as np
import pytest
from scipy import stats
from support import BANDITS, agent_for, fitted, interact, run_python, small_log

from lexmab_gym import Instance, make_agent, simulate
from lexmab_gym.agents import OMLex
from lexmab_gym.agents.kit import draws
from lexmab_gym.running.worker import Batch, Job, play_batch

INSTANCES = {
    "bernoulli": lambda: Instance.named("setting-1"),
    "coupled bernoulli": lambda: Instance.random(5, 3, ties=1, seed=0, correlation=0.5),
    "gaussian": lambda: Instance.random(4, 1, seed=1, noise="gaussian", noise_scale=0.3),
    "coupled gaussian": lambda: Instance.random(6, 4, ties=[3, 2, 1], seed=2, noise="gaussian", correlation=-0.2),
    "many arms": lambda: Instance.random(40, 2, ties=3, seed=3),
    "log": small_log,
}


class Greedy:
    """A user's agent, with no compiled rule."""

    def __init__(self, fail_with=None):
        self.fail_with = fail_with
        self.tolerance = 0.1
        self.reset()

    def reset(self, seed=None):
        self.rng = np.random.default_rng(seed)
        self.totals = np.zeros(3)

    def act(self, observation=None):
        if self.fail_with:
            raise self.fail_with
        return int((self.totals + 5 * self.rng.random(3)).argmax())

    def observe(self, action, reward):
        self.totals[action] += reward.sum() - 1


def assert_equals_the_gymnasium_loop(instance, agent, horizon, **options):
    result = simulate(instance, agent, horizon=horizon, runs=2, seed=5, checkpoints=np.arange(1, horizon), **options)
    for history, (environment_seed, agent_seed) in zip(result.pull_history, result.seeds, strict=True):
        agent.reset(seed=agent_seed)
        actions, _ = interact(agent, instance, horizon, environment_seed)
        assert np.diff(history, axis=0, prepend=0).argmax(axis=1).tolist() == actions
    sparse = simulate(instance, agent, horizon=horizon, runs=2, seed=5, checkpoints=[77], **options)
    assert (sparse.pull_history == result.pull_history[:, [76, -1]]).all()
    return result


@pytest.mark.parametrize("kind", INSTANCES)
@pytest.mark.parametrize("name", BANDITS)
def test_the_compiled_loop_equals_the_gymnasium_loop(name, kind, monkeypatch):
    monkeypatch.setattr("lexmab_gym.running.engine._MAX_DRAWS_PER_BLOCK", 500)
    monkeypatch.setattr("lexmab_gym.running.engine._DRAWS_IN_SCRATCH_SPACE", 64)
    instance = fitted(name, INSTANCES[kind]())
    assert_equals_the_gymnasium_loop(instance, agent_for(name, instance), 2000)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_users_agent_goes_through_the_gymnasium_loop(jobs):
    result = assert_equals_the_gymnasium_loop("setting-1", Greedy(), 200, jobs=jobs)
    assert result.agent == "Greedy"
    assert result.priors == {"tolerance": 0.1}


def test_a_subclass_that_overrides_act_is_obeyed():
    class Stubborn(OMLex):
        def act(self, observation=None):
            return 2

    assert simulate("setting-1", Stubborn(3, 2, optimal_means=0.5), horizon=9).pulls.tolist() == [[0, 0, 9]]


@pytest.mark.parametrize(
    ("source", "name", "options"),
    [
        ("setting-1", "om-lex", {}),
        ("setting-1", "om-lex", {"leap": True}),
        ("setting-1", "om-lex", {"delay": 2}),
        ("contextual-linear", "lex-imed", {}),
    ],
)
def test_rewards_that_a_subclass_observes_in_its_reset_are_no_rounds_of_the_run(source, name, options):
    class WarmStarted(type(make_agent(name, source))):
        def reset(self, seed=None):
            super().reset(seed)
            for _ in range(100):
                self.observe(0, [0.5] * self.n_objectives)

    result = simulate(source, WarmStarted, horizon=300, jobs=1, **options)
    assert (result.pull_history.sum(axis=2) == result.checkpoints).all()
    assert not result.leapt


def test_an_agent_that_cannot_be_pickled_runs_here():
    class Locked(Greedy):
        def __deepcopy__(self, memo):
            return Greedy()

    agent = Locked()
    agent.lock = threading.Lock()
    assert simulate("setting-1", agent, horizon=5, runs=3, jobs=2).pulls.sum() == 15


def test_runs_depend_on_nothing_but_the_seed():
    agent = make_agent("lex-thompson", "setting-1", seed=0)
    interact(agent, "setting-1", 50)
    expected = simulate("setting-1", agent, horizon=500, runs=40, jobs=1)
    variants = [{"runs": 3}, {"runs": 40, "jobs": 3}, {"runs": 5, "checkpoints": [7]}]
    for variant in variants:
        result = simulate("setting-1", agent, horizon=500, **variant)
        assert (result.pulls == expected.pulls[: len(result.runs)]).all()
        assert (result.regret()[:, -1] == expected.regret()[: len(result.runs), -1]).all()
    for backend in ("loky", "threading", "sequential"):
        with joblib.parallel_config(backend=backend, n_jobs=2):
            assert (simulate("setting-1", agent, horizon=500, runs=40).pull_history == expected.pull_history).all()
    assert (simulate("setting-1", agent, horizon=500, runs=40, seed=1).pulls != expected.pulls).any()
    assert agent.counts.sum() == 50


def test_result():
    result = simulate("setting-1", make_agent("nom-lex", "setting-1"), horizon=1e3, runs=np.int64(4))
    assert result.regret().shape == (4, len(result.checkpoints), 2)
    np.testing.assert_allclose(result.regret()[:, -1], 0.1 * result.pulls[:, [2, 1]])
    np.testing.assert_allclose(result.regret("satisficing"), result.regret() / 2)
    assert result.optimal_share == result.pulls[:, 0].mean() / 1000
    frame = result.to_frame("priority-free").set_index(["run", "round", "objective"])
    assert frame.regret[3, 1000, "objective 1"] == result.regret("priority-free")[3, -1, 1]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_agents_error_reaches_the_caller(jobs):
    with pytest.raises(ZeroDivisionError, match="mine"):
        simulate("setting-1", Greedy(ZeroDivisionError("mine")), horizon=5, runs=4, jobs=jobs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 1e13}, "horizon"),
        ({"runs": 0}, "runs"),
        ({"runs": 1e6, "horizon": 1e9}, "limit is 250,000,000"),
        ({"jobs": 0}, "jobs"),
        ({"seed": -1}, "seed"),
        ({"checkpoints": [11]}, "from 1 to the horizon"),
        ({"run": 2}, "Did you mean 'runs'"),
        ({"agent": "om-lx"}, "Did you mean 'om-lex'"),
        ({"agent": object()}, "has no act"),
        ({"instance": "setting-4"}, "n_arms=3 but the instance has 43"),
        ({"agent": type("Blind", (Greedy,), {"act": lambda self: 0})()}, r"as act\(self, observation\)"),
        ({"agent": type("Unseeded", (Greedy,), {"reset": lambda self: 0})()}, r"as reset\(self, seed=None\)"),
        ({"instance": Instance(np.eye(3, 2), noise="gaussian")}, "reward_range"),
    ],
)
def test_bad_arguments(arguments, message):
    valid = {"instance": "setting-1", "agent": make_agent("kl-om-lex", "setting-1"), "horizon": 10}
    with pytest.raises(ValueError, match=message):
        simulate(**valid | arguments)


@pytest.mark.filterwarnings("ignore:overflow")  # Uncompiled, NumPy remarks on the wrap-around.
@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        (draws.uniform, stats.uniform()),
        (draws.normal, stats.norm()),
        (draws._normal_tail, stats.truncnorm(draws._EDGES[1], np.inf)),
        (lambda rng: draws.beta(rng, 1, 1), stats.uniform()),
        (lambda rng: draws.beta(rng, 2.5, 400), stats.beta(2.5, 400)),
    ],
)
def test_random_draws_follow_their_distributions(draw, distribution):
    rng = draws.new_stream(0)
    assert stats.kstest([draw(rng) for _ in range(20_000)], distribution.cdf).pvalue > 1e-3


def test_a_worker_that_grows_is_replaced_quietly(tmp_path):
    """joblib takes growth, as from importing PyTorch, for a leak. Raised as an error, its warning hangs the pool."""
    code = """
        import sys, time
        from lexmab_gym import simulate

        class Grows:
            def reset(self, seed=None): ...
            def observe(self, action, reward): ...
            def act(self, observation=None):
                is_first_call = not hasattr(sys, "ballast")
                sys.ballast = b"" if is_first_call else b"x" * 350_000_000
                time.sleep(1.1)
                return 0

        print(simulate("setting-1", Grows(), horizon=1, runs=5, jobs=2).pulls.sum())
    """
    assert run_python(code, tmp_path) == "5\n"


def test_a_worker_that_may_not_open_the_progress_file_still_plays(monkeypatch):
    def forbidden(*_):
        raise PermissionError(13, "Permission denied")

    agent = make_agent("om-lex", "setting-1")
    expected = simulate("setting-1", agent, horizon=50)
    job = Job(expected.instance, agent, expected.checkpoints, expected.runs, expected.seeds)
    monkeypatch.setattr(np, "memmap", forbidden)
    finished = play_batch(Batch(job_index=0, job=job, counter=1), shared_counters=__file__)
    assert (finished.pulls == expected.pull_history).all()


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory as Linux does")
def test_running_out_of_memory_takes_one_line(tmp_path):
    code = """
        import re, resource, gymnasium as gym, numpy as np
        from lexmab_gym import Instance, make_agent, simulate
        from lexmab_gym.wrappers import VectorLexRegret

        wide = Instance.random(100_000, 1, seed=0)
        agent = make_agent("random", wide)
        used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
        resource.setrlimit(resource.RLIMIT_AS, (used + 60_000_000,) * 2)
        for call in (
            lambda: simulate(wide, agent, horizon=1000, runs=20),
            lambda: Instance.random(100_000, 100),
            lambda: VectorLexRegret(gym.make_vec("LexBandit-v0", 1000, instance=wide)),
            lambda: gym.make_vec("LexBandit-v0", 1000, instance=wide, render_mode="ansi"),
        ):
            try:
                call()
            except ValueError as error:
                print(isinstance(error, MemoryError), error)
    """
    lines = run_python(code, tmp_path).splitlines()
    assert len(lines) == 4
    assert all(line.startswith("True There is not enough memory for") and ". Lower " in line for line in lines)


def test_the_command_line_says_what_to_lower(lexmab, monkeypatch):
    def too_large(*_):
        raise MemoryError

    monkeypatch.setattr("lexmab_gym.running.worker.play", too_large)
    status, _, err = lexmab("compare", "--agent", "random", "--horizon", 5)
    assert status == 2
    assert "Traceback" not in err
    assert "not enough memory for the pull counts" in err.splitlines()[-1]


@pytest.mark.parametrize("name", ["om-lex", "nom-lex", "lex-imed"])
@pytest.mark.parametrize("label", ["twins", "replay", "wrong prior"])
@pytest.mark.filterwarnings("ignore:.*rule out")
def test_skipping_rounds_changes_no_pull(name, label):
    """Long enough to skip ahead, with one candidate and with two, and for a candidate to drop out at last."""
    instance = small_log() if label == "replay" else Instance([[0.9, 0.9], [0.9, 0.9], [0.3, 0.9], [0.75, 0.2]])
    prior = {"om-lex": "optimal_means", "nom-lex": "thresholds"}.get(name)
    parameters = {prior: [0.96, 0.9]} if prior and label == "wrong prior" else {}
    agent = make_agent(name, instance, **parameters)
    result = simulate(instance, agent, horizon=40_000)

    environment_seed, agent_seed = result.seeds[0].tolist()
    agent.reset(agent_seed)
    actions, _ = interact(agent, instance, 40_000, environment_seed)
    pulls = np.eye(instance.n_arms, dtype=int)[actions].cumsum(axis=0)
    assert np.array_equal(pulls[result.checkpoints - 1], result.pull_history[0])
