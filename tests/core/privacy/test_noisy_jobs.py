"""Jobs with `privacy.epsilon`, from the job file to the result."""

import json

import numpy as np
import pytest
import yaml
from scipy.stats import wasserstein_distance

from barymesh import load_result, simulate
from barymesh.privacy import mechanisms
from barymesh.privacy.ledger import Ledger
from tests.commandline import call, refusal

GRID = {"kind": "grid", "axes": [{"start": -5, "stop": 5, "points": 256}]}
FREE = {"kind": "free", "bounds": [-5, 5]}
ROWS = np.random.default_rng(0).normal([[-1], [0], [1]], [[0.8], [1], [1.2]], (3, 4000))


def job_in(folder, support=GRID, tables=ROWS, **privacy):
    """Site a is stricter than the job, and site b tries to be looser."""
    folder.mkdir(exist_ok=True)
    agents = []
    for name, rows, own in zip("abc", tables, [0.5, 50, None], strict=True):
        np.savetxt(folder / f"{name}.csv", rows, header="x", comments="")
        measure = {"kind": "samples", "path": f"{name}.csv", "columns": ["x"]}
        stricter = {"privacy": {"epsilon": own}} if own else {}
        agents.append({"name": name, "measure": measure} | stricter)
    job = {"support": support, "privacy": {"epsilon": 1} | privacy, "agents": agents}
    (folder / "job.yaml").write_text(yaml.safe_dump(job | {"tolerance": 1e-3}))
    return folder / "job.yaml"


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("support", [GRID, FREE], ids=["grid", "free"])
def test_the_answer_is_near_the_truth_and_states_each_sites_epsilon(tmp_path, support, masked):
    result = simulate(job_in(tmp_path, support, masked=masked))
    truth = np.sort(ROWS).mean(axis=0)
    assert wasserstein_distance(result.support.points[:, 0], truth, result.barycenter) < 0.05
    assert [agent.epsilon for agent in result.agents.values()] == [0.5, 1, 1]
    assert result.privacy["epsilon"] == 1
    assert 0.003 < result.privacy["noise_error"] < 0.03


def test_a_rerun_is_free_and_new_rows_are_held_to_the_budget(tmp_path):
    out, ledgers = tmp_path / "out", tmp_path / "ledgers"
    command = ("simulate", job_in(tmp_path, budget=1.5), "--out", out, "--ledger", ledgers)
    assert call(*command).code == 0
    first = load_result(out).barycenter
    assert call(*command, "--seed", 7).code == 0
    assert (load_result(out).barycenter == first).all()
    assert [Ledger(ledgers / name).spent() for name in "abc"] == [0.5, 1, 1]

    job_in(tmp_path, tables=[ROWS[0], ROWS[1], ROWS[2, 1:]], budget=1.5)
    assert "1 of 1.5 is spent" in refusal(*command)
    assert (load_result(out).barycenter == first).all()


@pytest.mark.parametrize("support", [GRID, FREE], ids=["grid", "free"])
def test_with_the_same_noisy_counts_any_rows_give_the_same_result(tmp_path, monkeypatch, support):
    def fixed(tree, counts, epsilon):
        return tree.levels(10.0 * (np.abs(np.arange(256) - 120) < 45))

    monkeypatch.setattr(mechanisms, "noisy_tree", fixed)
    odd = [[1, 1, 1], [*ROWS[1, :30], np.nan, np.nan], [*ROWS[2, :40], *[9999] * 20]]
    results = []
    for name, tables in {"usual": ROWS, "odd": odd}.items():
        out = tmp_path / name / "out"
        assert call("simulate", job_in(tmp_path / name, support, tables), "--out", out).code == 0
        summary = json.loads((out / "summary.json").read_bytes())
        # Timings differ, and so do the digests of the files that state them.
        untimed = {"solve_seconds", "summary_digest", "digests"}
        summary = {key: value for key, value in summary.items() if key not in untimed}
        arrays = {path.relative_to(out): path.read_bytes() for path in out.glob("[!.]*/*.npy")}
        results.append((summary, arrays, (out / "barycenter.csv").read_text()))
    assert results[0] == results[1]
