import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from barymesh import Free, Grid, InputError, Samples
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.privacy.ledger import Ledger
from barymesh.privacy.release import released
from tests.known import ROOT

GRID = Grid((0, 10, 64))
ROWS = np.arange(300) / 40


def masses(folder, epsilon=1.0, budget=None, rows=ROWS, support=GRID, selection="all"):
    privacy = Privacy(epsilon=epsilon, budget=budget)
    member = Member("a", Samples(rows), privacy=privacy, selection=selection)
    return released(member, support, folder).measure.masses.tolist()


def test_the_same_counts_and_bins_are_paid_for_once(tmp_path):
    folder = tmp_path / "state/ledger"
    first = masses(folder)
    assert masses(folder, budget=1, rows=ROWS[::-1]) == first
    looser = released(
        Member("a", Samples(ROWS), 1, Privacy(epsilon=3.0), selection="all"), GRID, folder
    )
    assert (looser.measure.masses.tolist(), looser.privacy.epsilon) == (first, 1)
    assert Ledger(folder).spent() == 1

    assert masses(folder, 0.5) != first
    assert masses(folder, rows=ROWS[1:]) != first
    assert masses(folder, support=Grid((1, 11, 64)), rows=ROWS + 1) != first
    assert masses(folder) == first
    assert Ledger(folder).spent() == 3.5
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700


def test_two_filters_that_pick_the_same_rows_get_different_noise(tmp_path):
    assert masses(tmp_path, selection="adults") != masses(tmp_path, selection="adults but Ann")
    assert Ledger(tmp_path).spent() == 2


@pytest.mark.parametrize("joint", [True, False])
def test_synthetic_rows_are_paid_for_once_in_any_order_of_the_true_rows(tmp_path, joint):
    rows = np.random.default_rng(0).normal(size=(3000, 2))

    def site(rows):
        member = Member("a", Samples(rows), privacy=Privacy(epsilon=1.0))
        return released(member, Free(2, joint=joint), tmp_path)

    first, again, fewer = site(rows), site(rows[::-1]), site(rows[1:])
    assert (first.measure.points == again.measure.points).all()
    assert (first.measure.points != fewer.measure.points).any()
    assert [each.epsilon_spent for each in (first, again, fewer)] == [1, 1, 2]


def test_a_site_that_noise_drowns_does_not_pay_again_for_trying_again(tmp_path):
    for _ in range(2):
        with pytest.raises(InputError, match="too few rows"):
            masses(tmp_path, rows=np.ones((5, 50)), support=Free(50, joint=False))
    assert Ledger(tmp_path).spent() == 1


def test_the_budget_can_be_reached_and_not_passed(tmp_path):
    paid = [masses(tmp_path, 0.1, 0.3, ROWS[k:]) for k in range(3)]
    with pytest.raises(InputError, match=r"0\.3 of 0\.3 is spent"):
        masses(tmp_path, 0.001, 0.3)
    assert masses(tmp_path, 0.1, 0.3) == paid[0]
    assert Ledger(tmp_path).spent() == 0.3


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("ledger.json", lambda old: None),
        ("ledger.json", lambda old: b""),
        ("ledger.json", lambda old: b"[]"),
        ("ledger.json", lambda old: old[:-20]),
        ("ledger.json", lambda old: old.replace(b'"epsilon": 1.0', b'"epsilon": 0.1')),
        ("histogram-*", lambda old: None),
        ("histogram-*", lambda old: old[:-1] + b"!"),
    ],
)
def test_a_damaged_ledger_is_refused_and_left_as_it_is(tmp_path, pattern, damage):
    masses(tmp_path)
    [path] = tmp_path.glob(pattern)
    if (contents := damage(path.read_bytes())) is None:
        path.unlink()
    else:
        path.write_bytes(contents)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="missing or damaged"):
        masses(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_later_format_is_not_called_damage(tmp_path):
    (tmp_path / "ledger.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="later barymesh"):
        masses(tmp_path)


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_write_releases_nothing_and_charges_once(tmp_path, monkeypatch, failing):
    left = iter(range(failing))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match="No space left"):
            masses(tmp_path, budget=1)
    assert masses(tmp_path, budget=1) == masses(tmp_path, budget=1)
    assert Ledger(tmp_path).spent() == 1


SPENDER = """
import pathlib, sys, time, numpy
from barymesh.privacy.ledger import Ledger, Release, Subject
def slowly():
    time.sleep(0.5)
    return Release(numpy.ones(2), 1.0, 0.1)
print(flush=True)
counts = input().encode()
Ledger(pathlib.Path(sys.argv[1])).release(Subject("bins", "", counts), 1.0, 1.5, slowly)
"""


def test_two_processes_cannot_both_spend_the_last_of_a_budget(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    both = [subprocess.Popen([sys.executable, "-c", SPENDER, tmp_path], **pipes) for _ in "ab"]
    for process in both:
        process.stdout.readline()
    for process in both:
        process.stdin.write(b"%d\n" % process.pid)
        process.stdin.flush()
    complaints = sorted(process.communicate()[1] for process in both)
    assert complaints[0] == b""
    assert b"1 of 1.5 is spent" in complaints[1]


def test_a_ledger_of_the_first_format_is_still_honoured(tmp_path):
    shutil.copytree(ROOT / "tests/formats/ledger-1", tmp_path, dirs_exist_ok=True)
    entry = json.loads((tmp_path / "ledger.json").read_bytes())["releases"][0]
    stored = np.load(tmp_path / f"histogram-{entry['histogram'][:16]}.npy")
    assert masses(tmp_path, budget=2) == pytest.approx(stored / stored.sum())
    with pytest.raises(InputError, match=r"1\.5 of 2 is spent"):
        masses(tmp_path, budget=2, rows=ROWS[2:])


def test_stored_synthetic_rows_are_still_honoured(tmp_path):
    shutil.copytree(ROOT / "tests/formats/ledger-1-synthetic", tmp_path, dirs_exist_ok=True)
    [stored] = map(np.load, tmp_path.glob("histogram-*.npy"))
    member = Member("a", Samples(ROWS), privacy=Privacy(epsilon=1, budget=1), selection="all")
    assert (released(member, Free(1), tmp_path).measure.points == stored[0]).all()
