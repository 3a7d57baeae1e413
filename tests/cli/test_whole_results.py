"""A result is read whole or not at all, and carries its job's warnings."""

import threading
from dataclasses import replace
from pathlib import Path

import pytest

import barymesh
from barymesh import InputError, load_result
from barymesh.results.saving import save_result
from tests import processes


@pytest.fixture(scope="module")
def results():
    solved = [barymesh.barycenter({"a": [1, k], "b": [1, k]}) for k in (1, 9)]
    return [replace(result, rounds=k) for k, result in enumerate(solved)]


def test_a_save_that_was_cut_short_is_not_taken_for_a_result(results, tmp_path, monkeypatch):
    save_result(results[0], tmp_path)
    move = Path.replace

    def failing(path, target):
        if target.name == "barycenter.npy":
            raise KeyboardInterrupt
        return move(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(KeyboardInterrupt):
        save_result(results[1], tmp_path)
    with pytest.raises(InputError, match=r"agents/a\.npy has changed"):
        load_result(tmp_path)


def test_a_reader_beside_two_writers_always_gets_one_result(results, tmp_path):
    def write():
        for result in results * 10:
            save_result(result, tmp_path)

    save_result(results[0], tmp_path)
    writers = [threading.Thread(target=write) for _ in range(2)]
    for writer in writers:
        writer.start()
    seen = []
    while any(writer.is_alive() for writer in writers):
        seen.append(load_result(tmp_path))
    assert {read.rounds for read in seen} == {0, 1}
    for read in seen:
        assert (read.barycenter == results[read.rounds].barycenter).all()
        assert (read.agents["b"].estimate == results[read.rounds].agents["b"].estimate).all()


def test_a_result_may_be_shared_without_its_potentials(results, tmp_path):
    save_result(results[0], tmp_path)
    (tmp_path / "potentials/a.npy").unlink()
    assert load_result(tmp_path).agents["a"].potential is None


def test_run_saves_the_jobs_warnings(tmp_path):
    (tmp_path / "a.csv").write_text("x\n-1\n0\n100\n")
    agents = [{"name": "a", "measure": {"kind": "samples", "path": "a.csv"}}]
    job = processes.small_job(tmp_path, agents=agents)
    done = processes.barymesh("run", job, "--out", tmp_path / "out")
    [saved] = load_result(tmp_path / "out").warnings
    assert (done.returncode, done.stderr) == (0, f"barymesh: warning: {saved}\n")
