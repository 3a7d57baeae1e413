"""No command replaces or removes a file that barymesh did not write, or that the job reads."""

import itertools
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from barymesh import InputError, load_result
from barymesh.results.saving import check_folder, save_result
from barymesh_cli import result_io, solving
from barymesh_cli.commands import simulate
from barymesh_cli.exits import CommandError
from tests.commandline import call, quietly, refusal
from tests.known import ROOT
from tests.processes import small_job

SPECIMENS = sorted(ROOT.glob("tests/formats/*/*/result"))
SIMULATE = ("simulate", "job.yaml", "--out", "out")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "a.csv").write_text("x\n-1\n0\n1\n")
    quietly("simulate", reading(folder, "a.csv", "samples"), "--out", folder / "out")
    return folder


@pytest.fixture(autouse=True)
def here(solved, tmp_path, monkeypatch):
    shutil.copytree(solved, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def reading(folder, path, kind="histogram", name="a"):
    return small_job(folder, agents=[{"name": name, "measure": {"kind": kind, "path": path}}])


def snapshot():
    return {p: p.readlink() if p.is_symlink() else p.is_dir() or p.read_bytes() for p in every()}


def every():
    return Path().rglob("*")


def harmless_refusal(*arguments):
    before = snapshot()
    line = refusal(*arguments)
    assert snapshot() == before
    return line


@pytest.fixture
def no_rounds(monkeypatch):
    monkeypatch.setattr(simulate, "solve", lambda *_: pytest.fail("refused too late"))


@pytest.mark.usefixtures("no_rounds")
@pytest.mark.parametrize("text", ['{"files": ["a.csv"]}', '{"version": 1, "files": []}', "[]", ""])
def test_a_users_own_summary(text):
    Path("summary.json").write_text(text)
    for command in (["simulate", "job.yaml"], ["run", "job.yaml"]):
        assert "summary.json" in harmless_refusal(*command, "--out", ".")


@pytest.mark.usefixtures("no_rounds")
@pytest.mark.parametrize("name", ["barycenter.csv", "report.html", "potentials/a.npy"])
def test_a_results_file_that_the_user_replaced(name):
    Path("out", name).write_text("mine")
    assert name in harmless_refusal(*SIMULATE)


def test_a_summary_that_the_user_added_to():
    path = Path("out/summary.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"note": "mine"}))
    assert "summary.json" in harmless_refusal(*SIMULATE)


def test_only_the_unchanged_files_of_an_earlier_result_are_removed():
    mine = [Path("out", name) for name in ("notes.txt", "agents/mine.npy", "potentials/a.npy")]
    for path in mine:
        path.write_text("mine")
    small_job(Path(), names="bc")
    quietly(*SIMULATE)
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert not Path("out/agents/a.npy").exists()
    small_job(Path(), names=["mine"])
    assert "agents/mine.npy" in harmless_refusal(*SIMULATE)


def test_a_job_that_reads_an_earlier_result():
    Path("link.npy").symlink_to("out/barycenter.npy")
    for path in ("out/barycenter.npy", "link.npy", "out/agents/a.npy"):
        reading(Path(), path)
        assert "which the job reads" in harmless_refusal(*SIMULATE)
    before = Path("out/agents/a.npy").read_bytes()
    reading(Path(), "out/agents/a.npy", name="b")
    for _ in range(2):
        quietly(*SIMULATE)
    assert Path("out/agents/a.npy").read_bytes() == before


def test_the_job_file_itself():
    shutil.copy("job.yaml", "summary.json")
    assert "the job reads" in harmless_refusal("simulate", "summary.json", "--out", ".")
    Path("summary.json").rename("barycenter.yaml")
    quietly("simulate", "barycenter.yaml", "--out", ".")


@pytest.mark.parametrize("name", ["barycenter.npy", "summary.json", "agents"])
def test_a_link_is_neither_replaced_nor_followed(name):
    Path("out", name).rename("moved")
    Path("out", name).symlink_to("../moved")
    assert name in harmless_refusal(*SIMULATE)


def test_saving_is_safe_by_itself():
    result = load_result("out")
    Path("barycenter.npy").write_text("mine")
    before = snapshot()
    with pytest.raises(InputError, match="did not write"):
        save_result(result, Path())
    with pytest.raises(InputError, match="the job reads"):
        save_result(result, Path("out"), inputs=[Path("out/barycenter.npy")])
    with pytest.raises(InputError, match="the job reads"):
        check_folder(Path("out"), ["a"], inputs=[Path("out/potentials/a.npy")])
    assert snapshot() == before


@pytest.mark.parametrize("specimen", SPECIMENS, ids=lambda path: "-".join(path.parts[-3:-1]))
def test_a_result_of_format_1_is_replaced(specimen):
    save_result(load_result("out"), shutil.copytree(specimen, Path("old")))
    assert load_result("old").support.size == 40
    assert not Path("old/agents/b.npy").exists()


def test_a_result_of_format_1_does_not_vouch_for_the_users_files():
    result, old = load_result("out"), shutil.copytree(SPECIMENS[0], Path("old"))
    summary = json.loads((old / "summary.json").read_text())
    summary["files"] += ["../a.csv", "notes.txt"]
    (old / "summary.json").write_text(json.dumps(summary))
    (old / "notes.txt").write_text("mine")
    np.save(old / "agents/b.npy", np.arange(12.0))
    later = (old / "summary.json").stat().st_mtime + 3600
    os.utime(old / "potentials/b.npy", (later, later))
    save_result(result, old)
    assert {"a.csv", "old/notes.txt", "old/agents/b.npy", "old/potentials/b.npy"} <= {
        *map(str, every())
    }


@pytest.mark.parametrize("earlier", [Path("out"), SPECIMENS[0]], ids=["format 2", "format 1"])
def test_a_save_that_is_cut_short_anywhere_can_be_repeated(earlier, monkeypatch):
    quietly("simulate", small_job(Path("next"), names="ac"), "--out", "next/out")
    new, move = load_result("next/out"), Path.replace
    for cut in itertools.count():
        folder, moves = shutil.copytree(earlier, Path(f"cut-{cut}")), itertools.count()

        def failing(path, target, cut=cut, moves=moves):
            if next(moves) == cut:
                raise KeyboardInterrupt
            return move(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", failing)
            try:
                save_result(new, folder)
                break
            except KeyboardInterrupt:
                pass
        save_result(new, folder)
        found = {p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()}
        assert found == {
            "summary.json",
            *json.loads((folder / "summary.json").read_text())["files"],
        }
    assert cut == 8


@pytest.mark.parametrize("name", ["summary.json", "barycenter.csv", "agents/a.npy"])
def test_force_spares_a_results_files(name):
    for command in (["sample", "out"], ["transport", "out", "a.csv"], ["init", "a.csv"]):
        assert name in harmless_refusal(*command, "--out", f"out/{name}", "--force")


@pytest.mark.parametrize("name", ["job.yaml", "a.csv"])
def test_a_result_stands_for_the_files_that_its_job_read(name):
    with pytest.raises(CommandError, match="is an input"):
        result_io.check_free(Path(name), force=True, inputs=[Path("out")])


def test_force_spares_links_and_replaces_what_it_is_meant_to():
    Path("link.csv").symlink_to("a.csv")
    assert "link.csv" in harmless_refusal("sample", "out", "--out", "link.csv", "--force")
    for count in (3, 1):
        quietly("sample", "out", "--count", count, "--out", "out/draws.csv", "--force")
    assert len(Path("out/draws.csv").read_text().splitlines()) == 2
    quietly("simulate", "job.yaml", "--out", ".")
    assert call("init", "a.csv", "--out", "job.yaml", "--force").code == 0


def test_the_jobs_warnings_are_shown_and_saved_once():
    Path("a.csv").write_text("x\n-1\n0\n100\n")
    ran = call(*SIMULATE)
    [saved] = load_result("out").warnings
    assert (ran.code, ran.err) == (0, f"barymesh: warning: {saved}\n")


def test_the_closing_words_suit_the_result(capsys):
    result = load_result("out")

    def said(**changes):
        solving.finish(replace(result, **changes), Path("out"), quiet=False)
        return capsys.readouterr()

    assert "with gamma 0.1. Agents differ by at most" in said(route="edges").out
    assert "with gamma 0.1. Every agent holds the same" in said(route="tree").out
    assert "L1" not in said(route="edges", gamma=0.0).out
    assert "with no blur" in said(route="tree", gamma=0.0).out
    assert "north, west" in said(origin=replace(result.origin, absent=("north", "west"))).err
