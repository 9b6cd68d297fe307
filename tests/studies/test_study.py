import functools
import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from support import contents

from lexmab_gym import Instance, compare, load_results, make_agent, simulate
from lexmab_gym.agents import LinearUCB
from lexmab_gym.views.tables import with_margin

SWEEP = {gap: Instance.random(4, 2, gap=gap, ties=1, seed=0) for gap in (0.1 + 0.2, 0.05, 0.1)}
SMALL = {"horizon": 300, "runs": 3, "jobs": 1}


def always(arm):
    class Always:
        def __init__(self, n_arms=3, n_objectives=2, fails=False):
            self.fails = fails

        def act(self, observation):
            if self.fails:
                raise ZeroDivisionError("on purpose")
            return arm

        def observe(self, action, reward): ...

        def reset(self, seed=None): ...

    return Always


def test_every_way_to_give_an_agent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ways = [
        "linear-ucb:weights=[1,0.1]",
        functools.partial(LinearUCB, weights=[1, 0.1]),
        LinearUCB(3, 2, weights=[1, 0.1]),
        lambda instance: make_agent("linear-ucb", instance, weights=[1, 0.1]),
    ]
    expected = simulate("setting-1", ways[2], **SMALL).pulls
    for way in ways:
        assert np.array_equal(compare("setting-1", {"mine": way}, **SMALL).result("mine").pulls, expected)
    results = compare(["setting-2", Instance([[0.1, 0], [0.2, 0], [0, 0]])], {1: always(1), 2: always(2)}, **SMALL)
    assert [results.result(label, "instance 2").pulls.argmax() for label in (1, 2)] == [1, 2]
    assert not contents(tmp_path)


def test_python_and_the_command_share_a_folder(lexmab):
    spec = "random:n_arms=4,n_objectives=2,gap=0.1,ties=1"
    compare({"mine": SWEEP[0.1]}, "om-lex", out="out", **SMALL)
    out = lexmab("compare", "--instance", spec, "--agent", "om-lex", "--horizon", 300, "--runs", 5, "--out", "out")[1]
    assert "Reused 3 stored runs; 2 were new" in out
    before = contents("out/pulls")
    results = compare(spec + ',name="again"', {"OM": "om-lex"}, out="out", **SMALL)
    assert contents("out/pulls") == before
    assert results.table().values.tolist()[0][:3] == ["again", "OM", 5]
    assert results.table().equals(load_results("out").table())
    assert lexmab("report", "out")[0] == 0


def test_generated_instances_on_the_command_line(lexmab):
    options = ["--agent", "random", "--horizon", 5, "--runs", 1, "--json", "--tolerance", "0.01,0"]
    _, out, _ = lexmab("compare", "--instance", 'random:n_arms=6,n_objectives=2,seed=3,name="six"', *options)
    instance = json.loads(out)["instance"]
    assert instance["name"] == "six"
    assert instance["tolerance"] == [0.01, 0]
    assert instance["means"] == Instance.random(6, 2, seed=3).means.tolist()

    bad_specs = {"random": "n_arms", "random:n_arms=3,n_objectives=2,gab=1": "'gap'", "random:3": "TOML"}
    for spec, message in bad_specs.items():
        status, _, errors = lexmab("compare", "--instance", spec, *options)
        assert status == 2
        assert message in errors


def test_a_label_goes_to_the_agent_that_has_it_now(tmp_path):
    for epsilon in (0.1, 0.2):
        results = compare(agents={"PF": f"pf-lex:epsilon={epsilon}"}, out=tmp_path, **SMALL)
    assert {result.agent: result.parameters["epsilon"][0] for result in results} == {"PF": 0.2, "PF (2)": 0.1}


def test_a_sweep_plots_final_regret_against_its_labels():
    results = compare(SWEEP, {"$x$": "om-lex", "_b": "random"}, **SMALL)
    figure = results.plot(xlabel="gap")
    line = figure.axes[1].containers[0].lines[0]
    assert list(line.get_xdata()) == [0.05, 0.1, 0.3]
    assert line.get_ydata()[2] == pytest.approx(results.result("$x$", 0.3).regret()[:, -1, 1].mean())
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["$x$", "_b"]
    content = io.BytesIO()
    figure.savefig(content, format="pdf")
    assert b"Type3" not in content.getvalue()
    assert results.plot(0.05).axes[0].get_xlabel() == "round"
    assert results.table()["instance"].tolist() == [0.3, 0.3, 0.05, 0.05, 0.1, 0.1]
    named = compare(["setting-1", "lexelim"], "random", **SMALL).plot()
    assert [label.get_text() for label in named.axes[2].get_xticklabels()] == ["setting-1", "lexelim"]


@pytest.mark.parametrize(
    ("mean", "margin", "text"),
    [
        (12345.6, 1234, "12,300 ± 1,200"),
        (3388.43, 5.81, "3,388.4 ± 5.8"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-0.001, 3, "0.0 ± 3.0"),
        (1.234e-10, 5e-12, "1.234e-10 ± 5.0e-12"),
        (7, 0, "7 ± 0"),
        (7.777, np.nan, "7.78"),
    ],
)
def test_digits_match_the_uncertainty(mean, margin, text):
    assert with_margin(mean, margin) == text


@pytest.mark.filterwarnings("ignore:.*is unfinished")
def test_unfinished_runs_and_changed_code_are_marked(tmp_path):
    with pytest.raises(ZeroDivisionError, match="on purpose"):
        compare(agents={"broken": always(0)(fails=True), "mine": always(0)}, out=tmp_path, **SMALL)
    with pytest.warns(UserWarning, match="mine were made by other code"):
        results = compare(agents={"mine": always(1)}, out=tmp_path, **SMALL)
    for stored in (results, load_results(tmp_path)):
        assert stored.table()[["runs", "note"]].values.tolist() == [[0, "unfinished"], [3, "changed code"]]
        assert r"broken$^\dagger$" in stored.to_latex()
        assert r"mine$^\ddagger$" in stored.to_latex()
        assert stored.plot().legends[0].get_texts()[0].get_text() == "mine‡"
    assert compare(agents={"mine": always(0)}, out=tmp_path, **SMALL).table()["note"].tolist() == ["unfinished", ""]


LABELS = {"50% & <b>_$#{}~^\\": "om-lex", "[ε ≤ 0.1] Hüyük": "random"}


def test_labels_stay_text():
    results = compare({"a&b": "setting-1"}, LABELS, **SMALL)
    assert "&lt;b&gt;" in results._repr_html_()
    assert "<b>" not in results._repr_html_()
    assert r"50\% \& \textless{}b" in results.to_latex()
    for text in (results.to_latex(), results._repr_html_(), results.table().attrs["caption"]):
        assert "the mean of 3 runs" in text
        assert "confidence interval" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_compiles(tmp_path):
    table = compare(SWEEP, LABELS, **SMALL).to_latex(label="tab:x")
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, timeout=60, check=False
    )
    assert done.returncode == 0, done.stdout
    assert b"Overfull" not in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": []}, "no agent"),
        ({"instances": {}}, "no instance"),
        ({"instances": [[0.5], [0.4]]}, r"Instance\(means\)"),
        ({"agents": lambda counts, means, t, rng: 0}, "@compiled_agent"),
        ({"agents": [always(0), always(1)]}, "a label for each"),
        ({"agents": LinearUCB(5, 2, weights=[1, 1])}, "n_arms=5"),
        ({"run": 3}, "Did you mean 'runs'"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        compare(**options, out=tmp_path / "out")
    assert not contents(tmp_path)


@pytest.mark.parametrize("word", ["no", "False", "0"])
def test_a_word_for_no_deletes_no_results(tmp_path, word):
    compare("setting-1", "random", out=tmp_path, **SMALL)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="would count as true"):
        compare("setting-1", "om-lex", out=tmp_path, overwrite=word, **SMALL)
    assert contents(tmp_path) == before
