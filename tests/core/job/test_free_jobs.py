"""Jobs on a free support: what is derived, and what stands in for it."""

import numpy as np
import pytest

import barymesh
from barymesh import BarymeshWarning, Free, Samples
from barymesh.job.load import load_job, load_site
from barymesh.results.saving import save_result

ROWS = np.random.default_rng(0).normal(size=(200, 4))


def job(folder, measure, support="", top=""):
    for k in range(2):
        np.savetxt(folder / f"{k}.csv", ROWS + k, delimiter=",", header="a,b,c,d", comments="")
    agents = [f"- {{name: s{k}, measure: {{path: {k}.csv, {measure}}}}}\n" for k in range(2)]
    (folder / "job.yaml").write_text(
        f"support: {{kind: free{support}}}\nagents:\n{''.join(agents)}{top}"
    )
    return folder / "job.yaml"


@pytest.mark.parametrize(("columns", "names"), [(", columns: [d, a]", "da"), ("", "abcd")])
def test_a_relay_is_told_the_columns_and_the_result_is_stored(tmp_path, columns, names):
    path = job(tmp_path, f"kind: samples{columns}", ", atoms: 32", "- {name: hub}")
    loaded = load_job(path)
    for k in (0, 2):
        (tmp_path / "site.yaml").write_text(loaded.site_text(k))
        assert (
            load_site(tmp_path / "site.yaml").support.fingerprint() == loaded.support.fingerprint()
        )
    save_result(barymesh.simulate(path), tmp_path / "out")
    result = barymesh.load_result(tmp_path / "out")
    rows = ROWS[:, ["abcd".index(name) for name in names]]
    assert result.names == tuple(names)
    np.testing.assert_allclose(barymesh.transport(result, "s0", rows), rows + 0.5, atol=1e-6)
    assert barymesh.transport_costs(result, path)["s1"] == pytest.approx(len(names) / 4)


def test_keys_and_levels_are_worked_out_from_quantile_tables(tmp_path):
    path = job(
        tmp_path, "kind: quantiles, level_column: q, column: v", ", by: [at]", "- {name: hub}"
    )
    for k in range(2):
        (tmp_path / f"{k}.csv").write_text(
            f"at,q,v\n01,0.1,{k}\n01,0.9,5\nno,0.1,2\nno,0.9,{3 + k}\n"
        )
    (tmp_path / "site.yaml").write_text(load_job(path).site_text(2))
    support = load_site(tmp_path / "site.yaml").support
    assert (support.keys, support.levels.tolist()) == ((("01",), ("no",)), [0.1, 0.9])
    assert barymesh.simulate(path).support.points[:, 0].tolist() == [0.5, 5, 2, 3.5]


@pytest.mark.parametrize(("columns", "kind"), [("[a]", "a grid"), ("[a, b, c, d]", "4,002 points")])
def test_a_method_of_the_paper_gets_a_fixed_support(tmp_path, columns, kind):
    path = job(tmp_path, f"kind: samples, columns: {columns}")
    with pytest.warns(BarymeshWarning, match=f"needs a fixed support, so this run uses {kind}"):
        loaded = load_job(path, {"method": "stochastic"})
    assert loaded.settings.method == "stochastic"
    low, high = loaded.support.bounding_box()
    assert low[0] <= ROWS[:, 0].min() < ROWS[:, 0].max() + 1 <= high[0]
    assert "kind: free" not in loaded.site_text(0)


def test_differential_privacy_stays_within_its_bounds():
    sites = [Samples(np.random.default_rng(k).normal(k, 1, 20_000)) for k in range(2)]
    results = [
        barymesh.barycenter(sites, Free(bounds=(-5, 6)), privacy={"epsilon": 1}) for _ in "ab"
    ]
    for result in results:
        assert result.privacy["epsilon"] == 1
        assert result.interval(0.8)[:, 0] == pytest.approx([-0.78, 1.78], abs=0.1)
        assert -5 < result.support.points.min() < result.support.points.max() < 6
    assert results[0].mean() != results[1].mean()
