import csv
import json
from pathlib import Path

import numpy as np
import pytest

from barymesh.job.load import load_job
from tests.commandline import call, cells, quietly, refusal

SCORES = np.linspace(-1, 1, 21)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, header, rows):
    with Path(name).open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([header.split(","), *rows])
    return name


def solve(*arguments):
    """What `init` warns of."""
    ran = call("init", *arguments, "--force")
    assert ran.code == 0, ran.err
    assert call("simulate", "job.yaml", "--out", "out").code == 0
    return ran.err


def answer():
    return cells(Path("out/barycenter.csv").read_text(encoding="utf-8"))


def test_a_groups_value_may_be_any_text():
    values = [
        "../a",
        "a",
        "北京",
        "01",
        "1",
        "null",
        "NA",
        "x: [y], #z",
        "“q”",
        "two\nlines",
        "=1+1",
    ]
    rows = [(value, x + k) for x in SCORES for k, value in enumerate(values)]
    warned = solve(save("all.csv", "g,x", [*rows, ("", 99)]), "--group", "g")
    assert 'skipped 1 row with no "g"' in warned
    members = load_job(Path("job.yaml")).problem().members
    assert [member.measure.points.mean() for member in members] == pytest.approx(range(11))
    ran = call("transport", "out", "all.csv")
    *moved, unmoved = cells(ran.out)[1:]
    assert [float(row[2]) for row in moved] == pytest.approx(np.repeat(SCORES + 5, 11), abs=0.01)
    assert (unmoved[2], "1 of 232 rows are of no site" in ran.err) == ("", True)
    assert "rows of other groups" in call("transport", "out", "all.csv", "--agent", "a").err


def test_a_pooled_table_of_sites_that_ran_apart():
    solve(save("North Ward.csv", "x", SCORES[:, None]), save("b.csv", "x", SCORES[:, None] + 2))
    save("new.csv", "ward,x", [("b", 2), ("North Ward", 0)])
    assert "--group" in refusal("transport", "out", "new.csv")
    rows = cells(quietly("transport", "out", "new.csv", "--group", "ward"))[1:]
    assert [float(row[2]) for row in rows] == pytest.approx([1, 1])


def test_a_barycenter_for_each_key():
    odd = '=<b>"5%,'
    a = [(key, x + shift) for key, shift in [("01", 0), (odd, 10), ("only", 7)] for x in SCORES]
    b = [(key, x + shift) for key, shift in [(odd, 14), ("01", 2)] for x in SCORES]
    warned = solve(save("a.csv", "k,x", a), save("b.csv", "k,x", b), "--by", "k")
    assert 'b has no k "only"' in warned
    means = {"01": 1, odd: 12, "only": 7}

    found = json.loads(call("summary", "out", "--json").out)["keys"]
    assert {each["key"][0]: each["mean"][0] for each in found} == pytest.approx(means)
    lines = [line.split()[:3] for line in call("summary", "out").out.splitlines()[1:]]
    assert lines == [[key, "x", str(mean)] for key, mean in means.items()]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<td>=&lt;b&gt;&quot;5%,</td><td>x</td><td>12</td>" in page

    header, *atoms = answer()
    assert header == ["k", "x", "mass"]
    assert sum(float(x) * float(m) for key, x, m in atoms if key == f"'{odd}") == pytest.approx(12)
    draws = cells(quietly("sample", "out", "--count", 5))[1:]
    assert len(draws) == 15
    assert all(abs(float(x) - means[key.lstrip("'")]) <= 1.001 for key, x in draws)
    costs = json.loads(quietly("costs", "out", "job.yaml", "--json"))["costs"]
    assert costs == pytest.approx({"a": (1 + 4 + 0) / 3, "b": (4 + 1) / 2}, rel=0.01)

    save("new.csv", "k,x", [("01", 2.5), ("only", 7), ("new", 0), (odd, 14)])
    ran = call("transport", "out", "new.csv", "--agent", "b")
    assert [row[2] and round(float(row[2]), 2) for row in cells(ran.out)[1:]] == [1.5, "", "", 12]
    assert "2 of 4 rows have a key that" in ran.err


def test_a_hubs_pooled_forecasts_keep_their_layout():
    header = "model_id,value,target,output_type_id,output_type"
    levels = {"cases": [0.1, 0.5, 0.9], "deaths": [0.25, 0.5, 0.75]}
    rows = [("m", 0.3, "cases", "large_increase", "pmf"), ("n", 5, "cases", "NA", "mean")]
    for model, scale in (("m", 100), ("n", 300)):
        rows += [(model, scale * q, t, q, "quantile") for t in levels for q in levels[t]]
    assert "--group model_id" in call("init", save("hub.csv", header, rows)).err
    warned = solve("hub.csv", "--group", "model_id")
    assert "1 row of other output types (1 pmf)" in warned
    right = [
        ["barycenter", f"{200 * q:g}", t, str(q), "quantile"] for t in levels for q in levels[t]
    ]
    assert answer() == [header.split(","), *right]


@pytest.mark.parametrize(("name", "unit"), [("quantile", 1), ("level", 1), ("Percentile", 100)])
def test_plain_tables_of_quantiles(name, unit):
    levels = [f"{unit * level:g}" for level in (0.05, 0.5, 0.95)]
    a = save("a.csv", f"{name},cost", zip(levels, [1, 2, 5], strict=True))
    b = save("b.csv", f"{name},cost", zip(levels, [3, 4, 9], strict=True))
    assert not solve(a, b)
    assert answer() == [[name, "cost"], *map(list, zip(levels, "237", strict=True))]


def test_a_site_with_fewer_levels_is_pointed_out():
    a = save("a.csv", "quantile,value", [(0.1, 10), (0.5, 20), (0.9, 90)])
    b = save("b.csv", "quantile,value", [(0.1, 30), (0.9, 50)])
    assert "b gives only 2 levels" in solve(a, b)
    assert answer()[1:] == [["0.1", "20"], ["0.5", "30"], ["0.9", "70"]]


def test_a_hubs_draws_are_not_guessed_at():
    rows = [("01", "sample", k, k + 0.5) for k in range(4)]
    save("a.csv", "location,output_type,output_type_id,value", rows)
    assert "--columns value" in refusal("init", "a.csv")
    solve("a.csv", "--columns", "value", "--by", "location")
    assert json.loads(quietly("summary", "out", "--json"))["keys"][0]["mean"] == pytest.approx([2])


def test_scores_beside_their_percentiles_are_samples():
    save("a.csv", "score,percentile", [(50, 40), (70, 90), (50, 40), (20, 5)])
    quietly("init", "a.csv")
    assert "kind: samples" in Path("job.yaml").read_text()
