"""`Result.plot`, `Result.save` and the notebook's display."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import barymesh
from barymesh import Grid, InputError, Keyed, Samples, progress
from tests.commandline import quietly

RNG = np.random.default_rng(0)
SITES = {"a": Samples(RNG.normal(0, 1, 200)), "b": Samples(RNG.normal(6, 1, 200))}


def means(figure):
    lines = figure.axes[0].lines
    return pytest.approx([np.average(x.get_xdata(), weights=x.get_ydata()) for x in lines], abs=0.3)


def test_a_plot_shows_the_inputs_that_are_asked_for():
    result = barymesh.barycenter(SITES)
    assert means(result.plot()) == [3, 0, 6, 3]
    assert means(result.plot(False)) == [3]
    assert means(result.plot({"new": SITES["b"]})) == [3, 6]
    assert "own data" in result._repr_html_()
    with pytest.raises(InputError, match="coordinates"):
        result.plot([Samples(np.ones((3, 2)))])


def test_one_key_is_drawn_with_its_own_rows():
    tables = [Keyed({"p": SITES["a"], "q": SITES[name]}) for name in "ab"]
    result = barymesh.barycenter(tables).of("q")
    assert means(result.plot()) == [3, 0, 6, 3]
    assert means(result.plot(tables)) == [3, 0, 6, 3]


def test_rows_stay_out_of_pickles_and_of_noisy_results():
    result = barymesh.barycenter(SITES)
    assert SITES["a"].points.tobytes() not in pickle.dumps(result)
    assert means(pickle.loads(pickle.dumps(result)).plot()) == [3]
    noisy = barymesh.barycenter(SITES, Grid((-4, 10, 57)), privacy={"epsilon": 5})
    assert len(noisy.plot().axes[0].lines) == 1
    assert "own data" not in noisy._repr_html_()
    assert len(noisy.plot(SITES).axes[0].lines) == 4


def test_python_saves_what_the_command_line_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("g,x\n" + "".join(f"{'ab'[k % 2]},{k**1.5}\n" for k in range(60)))
    quietly("init", "t.csv", "--group", "g")
    quietly("simulate", "job.yaml", "--out", "cli")
    result = barymesh.simulate("job.yaml")
    result.save("py")
    cli, py = ({p.relative_to(top) for p in Path(top).rglob("*.*")} for top in ("cli", "py"))
    assert py == cli
    for name in ("barycenter.csv", "barycenter.png", "groups.json"):
        assert Path("py", name).read_bytes() == Path("cli", name).read_bytes()
    result.save("py", inputs=False)
    assert "shows sites' own" not in Path("py/report.html").read_text(encoding="utf-8")
    Path("py/report.html").write_text("mine")
    with pytest.raises(InputError, match="would replace"):
        result.save("py")


def test_a_long_call_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    barymesh.barycenter([[1, 2, 3], [3, 2, 1]])
    assert "barymesh: round 1 " in capsys.readouterr().err
