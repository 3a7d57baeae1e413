"""What a call from Python accepts and tells, whichever solver it runs."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import barymesh
from barymesh import BarymeshWarning, Free, Gaussian, Grid, InputError, Keyed, Quantiles, Samples
from barymesh.formats.images.pillow import open_picture
from tests.known import ROOT

LINE = Grid((-5, 5, 60))
BELLS = [Gaussian(mean, 0.8) for mean in (-1, 0, 1, 2)]


def test_concurrent_calls_keep_their_own_warnings_and_swallow_none():
    together = threading.Barrier(2, timeout=60)

    def measures():
        # Both calls are under way before either goes on.
        together.wait()
        yield from BELLS

    def call(key):
        return barymesh.barycenter(measures(), LINE, **{key: 5}).warnings

    with warnings.catch_warnings(record=True, action="always") as shown:
        for _ in range(3):
            with ThreadPoolExecutor(2) as pool:
                found = list(pool.map(call, ["batch", "lambda_max"]))
            assert [[note.split()[0] for note in notes] for notes in found] == [
                ["batch"],
                ["lambda_max"],
            ]
        warnings.warn("the program's own", stacklevel=1)
    assert len(shown) == 7
    assert str(shown[-1].message) == "the program's own"


def test_readers_in_two_threads_leave_the_warning_filters_as_they_were():
    path = ROOT / "tests/cases/far-pixels/agent-0.png"
    first_is_open, second_is_open, first_is_closed = (threading.Event() for _ in range(3))

    def first():
        with open_picture(path):
            first_is_open.set()
            # Readers that take turns never get this event.
            second_is_open.wait(0.3)
        first_is_closed.set()

    def second():
        assert first_is_open.wait(60)
        with open_picture(path):
            second_is_open.set()
            assert first_is_closed.wait(60)

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()
    assert warnings.filters == before


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(BarymeshWarning) as shown:
        barymesh.barycenter(BELLS, LINE, batch=5)
    assert shown[0].filename == __file__


@pytest.mark.parametrize(
    "names", [(1, 0, 7), ("St Mary's", "../x", "é/1"), ("A", "a", ("north", 1))]
)
def test_any_text_or_number_names_a_site(names, tmp_path):
    rows = np.arange(20.0)
    sites = {name: Samples(rows + 10 * k) for k, name in enumerate(names)}
    weights = dict(zip(names, (1, 1, 2), strict=True))
    result = barymesh.barycenter(sites, weights=weights, graph=[names[:2], names[1:]])
    assert result.mean() == pytest.approx(9.5 + 12.5)
    assert barymesh.barycenter(sites, privacy={"masked": True}).mean() == pytest.approx(19.5)
    assert {frozenset(edge) for edge in result.edges} == {
        frozenset(map(str, pair)) for pair in (names[:2], names[1:])
    }
    assert barymesh.transport_costs(result, sites)[names[1]] == pytest.approx(2.5**2)
    result.save(tmp_path / "out")
    assert {path.name for path in tmp_path.iterdir()} == {"out"}
    stored = barymesh.load_result(tmp_path / "out")
    assert stored.agents[names[2]].weight == 2
    np.testing.assert_allclose(barymesh.transport(stored, names[0], rows), rows + 12.5)


def test_names_that_read_alike_are_refused():
    with pytest.raises(InputError, match="two names read alike"):
        barymesh.barycenter({1: [1, 2], "1": [2, 1]})


def test_the_seed_may_be_none_or_a_generator():
    def run(seed):
        with pytest.warns(BarymeshWarning, match="not converged"):
            result = barymesh.barycenter(BELLS, LINE, method="stochastic", max_rounds=3, seed=seed)
        return result.barycenter.tobytes()

    assert run(np.random.default_rng(1)) == run(np.random.default_rng(1))
    assert run(None) != run(None)
    with pytest.raises(InputError, match="seed: -1"):
        barymesh.barycenter(BELLS, LINE, seed=-1)


def test_a_table_s_result_names_its_solver_and_shows_its_points():
    sites = [Samples(pd.DataFrame({"pay": np.arange(4.0) + k})) for k in (0, 2)]
    with pytest.warns(BarymeshWarning, match="without debias"):
        result = barymesh.barycenter(sites, debias=True)
    assert (result.solver, result.debias) == ("quantile averaging", False)
    assert result.points.tolist() == [[1], [2], [3], [4]]
    assert result.to_frame().to_dict("list") == {"pay": [1, 2, 3, 4], "mass": [0.25] * 4}

    table = {day: Quantiles([0.1, 0.9], [day, 5], name="cases") for day in (1, 2)}
    frame = barymesh.barycenter([Keyed(table, by=["day"])], Free()).to_frame()
    assert list(frame.columns) == ["day", "cases", "quantile"]
    assert frame.values.tolist() == [["1", 1, 0.1], ["1", 5, 0.9], ["2", 2, 0.1], ["2", 5, 0.9]]


def test_the_version_is_the_installed_one():
    assert barymesh.__version__ == version("barymesh")


def test_allow_differences_must_be_true_or_false():
    with pytest.raises(InputError, match=r"privacy\.allow_differences: 1 will not do"):
        barymesh.barycenter(BELLS, LINE, privacy={"masked": True, "allow_differences": 1})


def test_a_papers_method_on_four_columns_leaves_no_file_behind(tmp_path, monkeypatch):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", np.random.default_rng(0).normal(size=(20, 4)))
    agents = [f"{{name: {name}, measure: {{kind: samples, path: {name}.npy}}}}" for name in "ab"]
    (tmp_path / "job.yaml").write_text(f"support: free\nagents: [{', '.join(agents)}]")
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    words = ["simulate", "job.yaml", "--out", "out", "--method", "stochastic", "--max-rounds", "1"]
    done = subprocess.run(
        [sys.executable, "-m", "barymesh_cli", *words], cwd=tmp_path, capture_output=True
    )
    assert (tmp_path / "out/summary.json").exists(), done.stderr
    assert list((tmp_path / "tmp").iterdir()) == []


@pytest.mark.parametrize("route", ["edges", "tree"])
def test_a_callback_sees_each_check_and_can_stop_the_run(route):
    seen = []
    whole = barymesh.barycenter(BELLS, LINE, route=route, callback=seen.append)
    assert tuple(seen) == whole.history
    with pytest.warns(BarymeshWarning, match="not converged"):
        cut = barymesh.barycenter(BELLS, LINE, route=route, callback=lambda c: c.error < 0.05)
    first = next(k for k, check in enumerate(seen) if check.error < 0.05)
    assert cut.history == whole.history[: first + 1]
    assert not cut.converged
    assert 1e-5 < np.abs(cut.barycenter - whole.barycenter).sum() < 0.05


def test_a_networkx_graph_gives_the_edges():
    assert len(barymesh.barycenter(BELLS, LINE, graph=nx.path_graph(4)).edges) == 3
    with pytest.warns(BarymeshWarning, match="used both ways"):
        result = barymesh.barycenter(BELLS, LINE, graph=nx.cycle_graph(4, nx.DiGraph))
    assert len(result.edges) == 4


def test_a_small_problem_runs_on_one_thread_and_gives_the_others_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = []
    with threadpool_limits(2, "blas"):
        barymesh.barycenter(BELLS, LINE, callback=lambda _: during.append(min(threads())))
        assert threads() == {2}
    assert set(during) == {1}
