"""Numba's disk cache is never stale, and never in the way."""

import json
import os
import shutil
from pathlib import Path

import pytest
import released
from support import BANDITS, ROOT, run_python

from lexmab_gym import simulate
from lexmab_gym.common import compiling

RUN = """
    from lexmab_gym import make_agent, simulate
    from lexmab_gym.common.compiling import _dispatchers
    pulls = simulate("setting-1", make_agent("random", "setting-1"), horizon=30).pulls
    print(sum(_dispatchers[0].stats.cache_hits.values()), pulls[0, 0])
"""


@pytest.fixture
def installed(tmp_path):
    """The environment in which Python imports a copy of the package, which a test may edit."""
    for folder in ("lexmab_gym", "agents", "wrappers"):
        target = tmp_path / "lexmab_gym" / folder.removeprefix("lexmab_gym")
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__", "agents", "wrappers"))
    return os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}


def edit(path, old, new):
    source = path.read_text()
    assert old in source
    path.write_text(source.replace(old, new))


def test_the_disk_cache_hits_and_sees_an_edit_to_a_file_that_numba_does_not_check(tmp_path, installed):
    cold_hits, pulls = run_python(RUN, tmp_path, env=installed).split()
    assert cold_hits == "0"
    assert pulls != "30"
    assert run_python(RUN, tmp_path, env=installed).split() == ["1", pulls]

    always_the_first_arm = "\n\n@compiled\ndef uniform_index(rng, count):\n    return 0\n"
    with (tmp_path / "lexmab_gym" / "agents" / "kit" / "draws.py").open("a") as file:
        file.write(always_the_first_arm)
    assert run_python(RUN, tmp_path, env=installed).split() == ["0", "30"]


def test_the_routers_cache_sees_an_edit_to_a_constant_in_another_folder(tmp_path, installed):
    code = """
        from lexmab_gym import Router
        router = Router(["better", "worse"], "ok", seed=0)
        for request in range(300):
            router.choose()
            router.record("better", {"ok": request % 10 < 8})
            router.record("worse", {"ok": request % 10 < 6})
        print(router.shares()["better"])
    """
    before = float(run_python(code, tmp_path, env=installed))
    edit(tmp_path / "lexmab_gym" / "stats" / "exploration.py", "EVIDENCE_WEIGHT = 1.7", "EVIDENCE_WEIGHT = 0.0")
    after = float(run_python(code, tmp_path, env=installed))
    assert before > 0.9
    assert after == 0.5


def test_the_caches_key_covers_every_source_file(monkeypatch):
    read = set()

    def read_bytes(path):
        read.add(path.resolve())
        return b""

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    compiling._package_digest()
    folders = ("lexmab_gym", "agents", "wrappers")
    assert read == {path.resolve() for folder in folders for path in (ROOT / folder).rglob("*.py")}


def test_a_damaged_cache_is_mended(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cold = run_python(RUN, tmp_path, env=environment)
    for pattern in ("*.nbc", "*.nbi"):
        [path] = (tmp_path / "cache").rglob(pattern)
        path.write_bytes(path.read_bytes()[:60])
        assert run_python(RUN, tmp_path, env=environment) == cold
    assert run_python(RUN, tmp_path, env=environment).split() == ["1", cold.split()[1]]


@pytest.mark.parametrize("refusing", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile._open_for_write"])
def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, refusing):
    """Permissions would not stop a test that runs as root."""
    refusal = f"""
    from numba.core import caching
    def refuse(*_): raise PermissionError(13, "Permission denied")
    caching.{refusing} = refuse
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run_python(refusal + RUN, tmp_path, env=environment).split()[0] == "0"
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_same_pulls_without_the_compiler(tmp_path):
    code = """
        import json, warnings
        import test_compiling
        warnings.simplefilter("error")
        print(json.dumps(test_compiling.some_pulls()))
    """
    paths = os.pathsep.join([str(ROOT / "tests"), str(ROOT / "tests" / "common")])
    slow = run_python(code, tmp_path, env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths})
    assert json.loads(slow) == some_pulls()


def some_pulls():
    return [released.pulls(name, horizon=200) for name in BANDITS]


def test_several_agents_compile_in_several_processes(tmp_path):
    code = """
        from lexmab_gym import compare
        from lexmab_gym.common.compiling import _dispatchers
        from lexmab_gym.running import warming
        warming._AGENTS_PER_PROCESS = 1
        compare(agents=["random", "linear-ucb"], horizon=9, runs=1, jobs=2)
        print(sorted(sum(each.stats.cache_hits.values()) for each in _dispatchers))
    """
    assert run_python(code, tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}).strip() == "[0, 1]"


def test_the_same_pulls_on_a_numba_that_is_too_new_for_the_quick_pipeline(tmp_path):
    code = """
        import numba
        from lexmab_gym import simulate
        from lexmab_gym.common import link_only
        numba.version_info = numba.version_info._replace(short=(9, 0))
        assert link_only.helper_options() == {}
        print(simulate("setting-1", "om-lex", horizon=5000).pulls.tolist())
    """
    printed = run_python(code, tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert json.loads(printed) == simulate("setting-1", "om-lex", horizon=5000).pulls.tolist()
