"""What `barymesh summary` says of several columns."""

import json
from dataclasses import replace

import numpy as np
import pytest

import barymesh
from barymesh.results.findings import Findings, Fit
from barymesh.results.saving import save_result
from tests.commandline import call, quietly

SITES = [np.random.default_rng(k).normal(2 * k, 1, (40, 3)) for k in (0, 1)]


def test_columns_alone_get_no_covariance_and_a_missing_one_is_null(tmp_path):
    sites = [barymesh.Samples(rows * [1, np.nan, 1]) for rows in SITES]
    with pytest.warns(barymesh.BarymeshWarning, match="no answer"):
        save_result(barymesh.barycenter(sites, barymesh.Free(joint=False)), tmp_path)
    summary = json.loads(call("summary", tmp_path, "--json").out)
    first, _, last = np.mean(SITES, axis=(0, 1))
    assert summary["mean"] == [pytest.approx(first), None, pytest.approx(last)]
    assert "covariance" not in summary
    lines = call("summary", tmp_path).out.splitlines()
    assert [line.split()[0] for line in lines] == ["mean", "x1", "x2", "x3"]


def test_the_fit_and_the_total_are_told(tmp_path):
    result = barymesh.barycenter([barymesh.Samples(rows[:, 0]) for rows in SITES])
    findings = Findings(total=12.5, fit=Fit("affine", 1.3))
    agents = {name: replace(agent, findings=findings) for name, agent in result.agents.items()}
    save_result(replace(result, agents=agents), tmp_path)
    said = quietly("summary", tmp_path)
    assert "affine maps, with a misfit of 1.3" in said
    assert "total mass is 12.5," in said
    summary = json.loads(quietly("summary", tmp_path, "--json"))
    assert (summary["total"], summary["fit"]) == (12.5, {"maps": "affine", "misfit": 1.3})
