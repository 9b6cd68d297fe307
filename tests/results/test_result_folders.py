import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import filelock
import gymnasium as gym
import joblib
import numpy as np
import pytest
from distributed import Client
from redis_server import free_port
from support import LEXMAB, SAMPLES, contents

from lexmab_gym import Instance, InstanceFamily, compare, load_results, make_agent, simulate
from lexmab_gym.results.manifest import Manifest
from lexmab_gym.studies.built_agents import agent_id

BASE = ("compare", "--agent", "om-lex", "--horizon", "200", "--out", "o")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

AGENTS = """
import os, pathlib, random, time

class Slow:
    def __init__(self, n_arms, n_objectives):
        self.n_arms = n_arms

    def reset(self, seed=None):
        self.rng = random.Random(seed)
        pathlib.Path(f"process-{os.getpid()}").touch()
        time.sleep(0.15)

    def act(self, observation):
        return self.rng.randrange(self.n_arms)

    def observe(self, action, reward):
        pass

class Raises(Slow):
    def act(self, observation):
        raise KeyError("broken")

class Crashes(Slow):
    def act(self, observation):
        os._exit(1)
"""
SLOW = [
    *LEXMAB,
    "compare",
    "--agent",
    "om-lex",
    "--agent",
    "agents_of_mine:Slow",
    "--horizon",
    "50",
    "--runs",
    "30",
    "--jobs",
    "2",
]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def wait_for_some_slow_runs(folder):
    def pieces_of_the_second_agent():
        second_agent = json.loads((folder / "experiment.json").read_text())["agents"][1]
        return list(folder.glob(f"pulls/{second_agent['id']}/*.npz"))

    wait_for(lambda: (folder / "experiment.json").exists() and len(pieces_of_the_second_agent()) > 4)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    (folder / "agents_of_mine.py").write_text(AGENTS)
    subprocess.run([*SLOW, "--out", "o"], cwd=folder, check=True, capture_output=True)
    return (folder / "o" / "regret.csv").read_bytes()


def test_a_folder_opens_from_python(lexmab):
    lexmab(*BASE, "--runs", 4, "--instance", "lexelim", "--thresholds", 0.7)
    stored = load_results("o")
    result = stored.result("om-lex")
    expected = simulate("lexelim", make_agent("om-lex", "lexelim"), horizon=200, runs=4)
    assert result.instance == expected.instance
    assert result.parameters == expected.parameters
    assert result.priors == expected.priors
    assert (result.seeds == expected.seeds).all()
    assert stored.to_frame("satisficing").equals(expected.to_frame("satisficing", 0.7))
    assert stored.versions[0]["numpy"] == np.__version__
    with pytest.raises(ValueError, match="Did you mean 'om-lex'"):
        stored.result("omlex")


def test_the_stored_command_repeats_the_experiment(lexmab):
    lexmab(*BASE, "--runs", 3, "--agent", "linear-ucb:weights=[1, 0.5]", "--tolerance", "0.2,0", "--seed", 4)
    [command] = load_results("o").commands
    lexmab(*shlex.split(command)[1:], "--out", "again")
    assert Path("again/regret.csv").read_bytes() == Path("o/regret.csv").read_bytes()


def test_version_1_folders_still_open(lexmab):
    stored = load_results(SAMPLES / "results-v1")
    expected = json.loads((SAMPLES / "results-v1-pulls.json").read_text())
    assert {f"{result.instance.name} {result.agent}": result.pulls.tolist() for result in stored} == expected
    logged = stored.result("om-lex", "log.csv")
    assert logged.instance.arm_names == ("a", "b")
    assert logged.instance.means.tolist() == [[0.5, -2], [1, -4.5]]
    with pytest.raises(ValueError, match="not its rows"):
        simulate(logged.instance, make_agent("random", logged.instance), horizon=1)
    assert lexmab("report", SAMPLES / "results-v1", "--out", "page")[0] == 0


@pytest.mark.parametrize("sample", ["results-v1", "results-v2"])
def test_a_released_manifest_is_written_back_with_the_same_keys_and_values(sample, tmp_path):
    Manifest.read(SAMPLES / sample).write(tmp_path)
    released = json.loads((SAMPLES / sample / "experiment.json").read_text())
    rewritten = json.loads((tmp_path / "experiment.json").read_text())
    for agent in rewritten["agents"]:
        assert agent.pop("leapt") is False
        del agent["declares_priors"], agent["per_run"]
    assert {key: rewritten[key] for key in released} == released | {"version": 3}


@pytest.mark.parametrize("sample", ["logs-0.1.0/csv", "logs-0.1.0/means", "results-v2"])
def test_agents_keep_their_released_ids(sample):
    manifest = Manifest.read(SAMPLES / sample)
    ids = []
    for agent in manifest.agents:
        ids.append(agent_id(manifest, agent.instance, agent.algorithm, agent.parameters, agent.per_run, False))
    assert sorted(ids) == sorted(path.name for path in (SAMPLES / sample / "pulls").iterdir())


def test_more_runs_and_agents_compute_only_what_is_new(lexmab):
    lexmab(*BASE, "--runs", 3)
    pieces = {path: path.stat().st_ino for path in Path("o").rglob("*.npz")}
    assert "Reused 3 stored runs; 7 were new" in lexmab(*BASE, "--runs", 5, "--agent", "random")[1]
    assert all(path.stat().st_ino == inode for path, inode in pieces.items())
    lexmab(*BASE, "--runs", 5, "--agent", "random", "--out", "at-once")
    assert Path("o/regret.csv").read_bytes() == Path("at-once/regret.csv").read_bytes()

    fewer = json.loads(lexmab(*BASE, "--runs", 2, "--json")[1])
    assert [(agent["name"], agent["runs"]) for agent in fewer["agents"]] == [("om-lex", 2)]
    assert Path("o/regret.csv").read_bytes() == Path("at-once/regret.csv").read_bytes()


def test_the_same_name_with_other_parameters_is_another_agent(lexmab):
    for threshold in (0.42, 0.48):
        lexmab(*BASE, "--runs", 2, "--agent", "nom-lex", "--thresholds", threshold)
    assert [result.agent for result in load_results("o")] == ["om-lex", "nom-lex", "nom-lex (2)"]


@pytest.mark.parametrize(
    "change", [["--seed", 1], ["--horizon", 201], ["--instance", "setting-2"], ["--tolerance", 0.2]]
)
def test_a_different_experiment_is_refused(lexmab, change):
    lexmab(*BASE, "--runs", 2)
    Path("o/notes.txt").write_text("mine")
    before = contents("o")
    status, _, err = lexmab(*BASE, "--runs", 2, *change)
    assert (status, contents("o")) == (2, before)
    assert "different experiment" in err
    assert lexmab(*BASE, "--runs", 2, *change, "--overwrite")[0] == 0
    assert len(list(Path("o/pulls").iterdir())) == 1
    assert Path("o/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("regret.csv", "mine", "would be overwritten"),
        ("experiment.json", '{"mine": 1}', "not a lexmab-results file"),
        ("experiment.json", '{"format": "lexmab-results", "version": 4}', "Upgrade"),
        ("experiment.json", '{"format": "lexmab-results", "version": 1}', "damaged"),
    ],
)
def test_someone_elses_files_are_left_alone(lexmab, name, text, message):
    Path("o").mkdir()
    Path("o", name).write_text(text)
    status, _, err = lexmab(*BASE, "--overwrite")
    assert (status, contents("o")) == (2, {Path(name): text.encode()})
    assert message in err


def test_a_refusal_says_which_folder_or_tolerance_was_meant(lexmab):
    lexmab(*BASE, "--runs", 2)
    assert "tolerance for setting-1 is [0.0, 0.0], not [0.1, 0.0]" in lexmab(*BASE, "--tolerance", "0.1,0")[2]
    assert "inside it: o." in lexmab("report", ".")[2]


def test_a_folder_that_is_being_written_is_refused(lexmab):
    lexmab(*BASE, "--runs", 2)
    with filelock.FileLock("o/.lock"):
        before = contents("o")
        status, _, err = lexmab(*BASE, "--runs", 3)
        assert (status, contents("o")) == (2, before)
    assert "Another process" in err


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"pulls.npy") + 120] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:200]),
        flip_a_byte,
        lambda path: shutil.copy(next(other for other in Path("o").rglob(path.name) if other != path), path),
    ],
)
def test_a_damaged_piece_is_named_and_recomputed(lexmab, damage):
    command = (*BASE, "--agent", "random", "--runs", 3)
    lexmab(*command)
    expected = Path("o/regret.csv").read_bytes()
    piece = next(Path("o").rglob("*.npz"))
    damage(piece)
    with pytest.warns(UserWarning, match="damaged|has 2 of 3 runs") as caught:
        load_results("o")
    assert len(caught) == 2
    _, out, err = lexmab(*command)
    assert f"{piece} is damaged" in err
    assert "1 were new" in out
    assert Path("o/regret.csv").read_bytes() == expected


def one_more_pull(pulls):
    pulls[0, -1, 0] += 1


def take_pulls_back(pulls):
    pulls[0, -1] = [200, 0, 0]


@pytest.mark.parametrize(
    ("field", "edit"),
    [
        ("pulls", one_more_pull),
        ("pulls", take_pulls_back),
        ("seeds", lambda seeds: seeds.fill(7)),
        ("runs", lambda runs: runs.fill(-1)),
        ("runs", lambda runs: runs.fill(77)),
    ],
)
def test_an_edited_piece_is_refused_and_recomputed(lexmab, field, edit):
    lexmab(*BASE, "--runs", 2)
    expected = Path("o/regret.csv").read_bytes()
    piece = next(Path("o").rglob("*.npz"))
    with np.load(piece) as file:
        arrays = dict(file)
    edit(arrays[field])
    np.savez(piece, **arrays)
    with pytest.raises(ValueError, match=f"{piece.name} is damaged.*'{field}'"):
        load_results("o")
    assert lexmab("report", "o")[0] == 2
    assert "1 were new" in lexmab(*BASE, "--runs", 2)[1]
    assert Path("o/regret.csv").read_bytes() == expected


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(horizon=d["horizon"] + 1), "checkpoints must rise to the horizon"),
        (lambda d: d["checkpoints"].reverse(), "checkpoints must rise"),
        (lambda d: d.update(horizon=999, checkpoints=[*d["checkpoints"][:-1], 999]), "'pulls' do not add up"),
        (lambda d: d.update(seed=d["seed"] + 1), "'seeds' do not follow"),
        (lambda d: d["agents"][0].pop("runs"), "damaged.*'runs'"),
        (lambda d: d["agents"][0].update(rnus=2), "damaged.*'rnus'"),
        (lambda d: d["instances"][-1]["log"].update(rows=[1]), "log.rows"),
        (lambda d: d.update(thresholds=[[1, 2, 3]] * len(d["instances"])), "thresholds must have length 2"),
    ],
)
def test_an_edited_experiment_is_refused(tmp_path, edit, message):
    path = shutil.copytree(SAMPLES / "results-v1", tmp_path / "o") / "experiment.json"
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        load_results(path.parent)


def test_a_full_disk_loses_nothing(lexmab, monkeypatch):
    writes = iter(range(4))

    def fill_up(_):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fill_up)
        status, _, err = lexmab(*BASE, "--runs", 8)
    assert status == 1
    assert "No space left" in err
    assert len(list(Path("o/pulls").glob("*/*"))) == 3
    assert "Reused" in lexmab(*BASE, "--runs", 8)[1]
    lexmab(*BASE, "--runs", 8, "--out", "at-once")
    assert Path("o/regret.csv").read_bytes() == Path("at-once/regret.csv").read_bytes()


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_carries_on(tmp_path, uninterrupted, how):
    (tmp_path / "agents_of_mine.py").write_text(AGENTS)
    with subprocess.Popen(
        [*SLOW, "--out", "o"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's background jobs ignore it.
    ) as process:
        wait_for_some_slow_runs(tmp_path / "o")
        process.send_signal(getattr(signal, how))
        err = process.communicate(timeout=60)[1]  # This also waits for the workers, which hold the pipes.
    assert process.returncode == (130 if how == "SIGINT" else -9)
    assert "Traceback" not in err
    with pytest.warns(UserWarning, match="unfinished"):
        kept = sum(len(result.runs) for result in load_results(tmp_path / "o"))
    assert 34 < kept < 60
    out = subprocess.run([*SLOW, "--out", "o"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert f"Reused {kept} stored runs" in out
    assert (tmp_path / "o" / "regret.csv").read_bytes() == uninterrupted


@pytest.mark.parametrize(("failing_class", "message"), [("Raises", "KeyError: 'broken'"), ("Crashes", "process died")])
def test_one_failing_agent_does_not_lose_the_others(tmp_path, uninterrupted, failing_class, message):
    (tmp_path / "agents_of_mine.py").write_text(AGENTS)
    done = subprocess.run(
        [*SLOW, "--agent", f"agents_of_mine:{failing_class}", "--out", "o"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1
    assert message in done.stderr
    assert "agents_of_mine:Slow" in done.stdout
    assert (tmp_path / "o" / "regret.csv").read_bytes() == uninterrupted


def test_changed_code_is_pointed_out(tmp_path):
    for source in (AGENTS, AGENTS + "# edited"):
        (tmp_path / "agents_of_mine.py").write_text(source)
        done = subprocess.run(
            [*SLOW, "--runs", "1", "--out", "o"], cwd=tmp_path, capture_output=True, text=True, check=True
        )
    assert "this version of agents_of_mine" in done.stderr


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes."""
    (tmp_path / "agents_of_mine.py").write_text(AGENTS)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, *local, "--no-nanny", "--nthreads", "1"]
    quiet = {"cwd": tmp_path, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    commands = (["scheduler", "--port", str(port), *local], worker, worker)
    processes = [subprocess.Popen([sys.executable, "-m", "dask", *command], **quiet) for command in commands]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(tmp_path, cluster, uninterrupted):
    address, _, *workers = cluster
    with subprocess.Popen(
        [*SLOW, "--scheduler", address, "--out", "o"], cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: all((tmp_path / f"process-{worker.pid}").exists() for worker in workers))
        workers[0].kill()
        assert process.wait(timeout=120) == 0
    assert (tmp_path / "o" / "regret.csv").read_bytes() == uninterrupted

    # With one worker left, joblib on its own would run the job in the client.
    command = [*SLOW, "--scheduler", address, "--runs", "2", "--out", "small"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        (tmp_path / f"process-{workers[1].pid}").unlink()
        assert process.wait(timeout=120) == 0
    assert (tmp_path / f"process-{workers[1].pid}").exists()


def test_an_active_dask_back_end_is_used(cluster):
    agent = make_agent("om-lex", "setting-1")
    address, *_ = cluster
    with Client(address) as client, joblib.parallel_config(backend="dask"):
        remote = simulate("setting-1", agent, horizon=500, runs=8)
        assert any(client.run(lambda: "lexmab_gym.running.worker" in sys.modules).values())
    assert (remote.pull_history == simulate("setting-1", agent, horizon=500, runs=8).pull_history).all()

    family = InstanceFamily(lambda rng: Instance(rng.random((3, 2))))
    halved = gym.wrappers.TransformReward(gym.make("LexBandit-v0"), lambda reward: reward / 2)
    sources = {"family": family, "halved": halved}
    options = {"horizon": 50, "runs": 3, "agents": lambda instance: make_agent("om-lex", instance)}
    remote_frame = compare(sources, scheduler=address, **options).to_frame()
    assert remote_frame.equals(compare(sources, jobs=1, **options).to_frame())


@pytest.mark.filterwarnings("ignore")  # The fixture's own client loses the scheduler too.
def test_a_scheduler_that_dies_ends_the_command(tmp_path, cluster):
    address, scheduler, *_ = cluster
    command = [*SLOW, "--scheduler", address, "--out", "o"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(lambda: list(tmp_path.glob("process-*")) and list(tmp_path.glob("o/pulls/*/*.npz")))
            scheduler.kill()
            err = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert "Lost the scheduler" in err


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as taken:  # Bound but not listening, so that nothing else can be there.
        taken.bind(("127.0.0.1", 0))
        command = [*LEXMAB, "compare", "--scheduler", f"tcp://127.0.0.1:{taken.getsockname()[1]}"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False, timeout=120)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: No Dask scheduler answers")
    assert not list(tmp_path.iterdir())
