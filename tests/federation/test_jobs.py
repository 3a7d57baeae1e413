"""Every kind of job gives what `simulate` gives on the same files."""

import numpy as np
import pytest
from PIL import Image

from barymesh import InputError
from tests.federation.rig import SITES, assert_same

ROWS = {"kind": "samples", "dataset": "rows", "columns": ["x"]}
GRID = {"kind": "grid", "axes": [{"start": 5, "stop": 17, "points": 25}]}
slow = pytest.mark.slow


def test_only_keys_that_enough_sites_hold_are_answered_or_named(standing):
    result = standing.ask(by="group")
    assert result.keys == (("u",), ("v",))
    assert_same(result, standing.expected(by=["group"]))
    assert "rare" not in repr(result.support.notes)


def test_a_site_with_few_rows_of_a_key_is_left_out_of_that_key(standing):
    lines = (standing.folder / "a/rows.csv").read_text().replace(",rare,", ",u,")
    (standing.folder / "a/uneven.csv").write_text(lines)
    standing.configure(
        "a", {"rows": {"path": "uneven.csv", "columns": ["x", "group"]}}, min_rows=25
    )
    assert standing.ask(by="group").keys == (("u",),)
    standing.configure("b", min_rows=31)
    with pytest.raises(InputError, match=r"Declined: b\."):
        standing.ask(by="group")


@pytest.mark.parametrize(
    "job",
    [
        pytest.param(
            {"support": {"kind": "free"}, "measure": ROWS | {"weight_column": "w"}}, id="weights"
        ),
        pytest.param(
            {"support": {"kind": "free"}, "measure": ROWS | {"columns": ["y", "x"]}},
            id="joint",
            marks=slow,
        ),
        pytest.param(
            {
                "support": {"kind": "free", "joint": False},
                "robust": True,
                "measure": ROWS | {"columns": ["age", "x"], "missing": [21, 30]},
            },
            id="columnwise",
            marks=slow,
        ),
        pytest.param(
            {"support": {"kind": "free", "covariates": ["age", "group"]}, "measure": ROWS},
            id="covariates",
            marks=slow,
        ),
        pytest.param(
            {"support": GRID, "gamma": 0.5, "reach": 4, "measure": ROWS}, id="grid", marks=slow
        ),
    ],
)
def test_tables(standing, job):
    assert_same(standing.ask_job(job), standing.simulate(job))


def test_quantile_tables(standing):
    for k, name in enumerate(SITES):
        rows = (f"{h},{q},{k + h * q * 7}\n" for h in (1, 2) for q in (0.1, 0.25 + k / 10, 0.9))
        (standing.folder / name / "forecast.csv").write_text("h,quantile,value\n" + "".join(rows))
        listed = {
            "kind": "quantiles",
            "path": "forecast.csv",
            "columns": ["h", "quantile", "value"],
        }
        standing.configure(name, {"forecast": listed})
    job = {
        "support": {"kind": "free", "by": ["h"]},
        "measure": {"kind": "quantiles", "dataset": "forecast"},
    }
    result = standing.ask_job(job)
    assert len(result.support.levels) == 5
    assert_same(result, standing.simulate(job, path="forecast.csv"))


@slow
def test_images_and_cohorts(standing):
    for k, name in enumerate(SITES):
        (folder := standing.folder / name / "scans").mkdir()
        for j in range(k + 1):
            pixels = np.random.default_rng([k, j]).integers(0, 255, (8, 8), np.uint8)
            Image.fromarray(pixels).save(folder / f"{j}.png")
        standing.configure(name, {"scans": {"path": "scans/*.png"}})
    job = {
        "support": {"kind": "image", "shape": [8, 8]},
        "gamma": 1,
        "measure": {"kind": "image", "dataset": "scans", "invert": True},
    }
    assert_same(standing.ask_job(job), standing.simulate(job, path="scans/*.png"))


@slow
def test_histograms_on_the_analysts_own_points(standing):
    (standing.folder / "points.csv").write_text("east,north\n0,0\n1,0\n0,2\n3,3\n")
    for k, name in enumerate(SITES):
        (standing.folder / name / "counts.csv").write_text(f"n\n{9 + k}\n5\n{20 - 5 * k}\n1\n")
        standing.configure(
            name, {"counts": {"kind": "histogram", "path": "counts.csv", "columns": ["n"]}}
        )
    job = {
        "support": {"kind": "points", "path": "points.csv"},
        "gamma": 1,
        "measure": {"kind": "histogram", "dataset": "counts", "column": "n"},
    }
    assert_same(standing.ask_job(job), standing.simulate(job, path="counts.csv"))


@slow
@pytest.mark.parametrize("method", ["accelerated", "stochastic"])
def test_the_papers_methods_run_between_sites_that_allow_unmasked_jobs(standing, method):
    agents = [{"name": name, "measure": ROWS} for name in "cab"]
    job = {"support": GRID, "gamma": 0.5, "method": method, "max_rounds": 40}
    job |= {"graph": {"kind": "path"}, "agents": agents}
    with pytest.raises(InputError, match="allows only masked jobs"):
        standing.ask_job(job)
    for name in SITES:
        standing.configure(name, allow_unmasked=True)
    result = standing.ask_job(job)
    assert (result.route, result.edges) == ("edges", (("a", "b"), ("a", "c")))
    assert_same(result, standing.simulate(job | {"privacy": {}}))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"measure": ROWS | {"path": "a.csv"}}, "Write `dataset: NAME` in its place"),
        ({"measure": ROWS | {"decimal": ","}}, "each site sets it in its node.yaml"),
        ({"measure": ROWS, "tolerence": 1}, "Did you mean tolerance"),
        ({"measure": ROWS, "quorum": 2}, "quorum: 2 will not do"),
        ({"measure": ROWS, "method": "accelerated"}, "need a fixed one"),
        ({"agents": [{"name": "hub"}]}, "The hub relays by itself"),
        ({"agents": [{"name": "z", "measure": ROWS}]}, "'z' is no site of this federation"),
        ({}, "give either `measure`"),
    ],
)
def test_a_bad_job_troubles_no_site(standing, job, message):
    asked = standing.log("hub").count("asks question")
    with pytest.raises(InputError, match=rf"asked\.yaml: .*{message}"):
        standing.ask_job({"support": {"kind": "free"}} | job)
    assert standing.log("hub").count("asks question") == asked
