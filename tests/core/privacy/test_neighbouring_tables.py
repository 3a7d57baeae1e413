"""Whole releases of two tables that differ by one row, with bounds and without.

A release is a series of noisy counts, each chosen from the ones before. So the ratio of its
probabilities under two tables is a product over those counts, which these tests compute.
"""

import math

import numpy as np
import opendp.measurements
import pytest
from scipy import stats

from barymesh import Free, Keyed, Samples
from barymesh.model.privacy import Privacy
from barymesh.model.problem import Member
from barymesh.notices import collected
from barymesh.privacy import noise
from barymesh.privacy.release import released

EPSILON = 1.0
TABLE = np.random.default_rng(0).normal([170, 0, 5], [10, 1, 0.1], (4000, 3))
BOUNDS = {"bounds": [[100, 250], [-5, 5], [0, 14]]}
KEYS = {"by": ["sex"], "keys": ["f", "m", "x"]}


class Tap:
    """Stands between barymesh and OpenDP, and sees the true counts and the real scale."""

    def __init__(self, make_laplace):
        self.make_laplace = make_laplace
        self.weakening = 1
        self.calls = []
        self.replies = None

    def __call__(self, domain, metric, scale):
        real = self.make_laplace(domain, metric, scale / self.weakening)

        def mechanism(counts):
            noisy = next(self.replies) if self.replies else real(counts)
            self.calls.append((np.array(counts), np.array(noisy), scale / self.weakening))
            return noisy

        mechanism.map = self.make_laplace(domain, metric, scale).map
        return mechanism

    def release(self, measure, support, like=None):
        """With `like`, the noisy counts of that earlier release come out again."""
        self.calls = []
        self.replies = like and (noisy for _, noisy, _ in like)
        with collected():
            site = released(Member("a", measure, privacy=Privacy(epsilon=EPSILON)), support, None)
        return site, self.calls


@pytest.fixture
def tap(monkeypatch):
    tap = Tap(opendp.measurements.make_laplace)
    monkeypatch.setattr(opendp.measurements, "make_laplace", tap)
    noise._laplace.cache_clear()
    yield tap
    noise._laplace.cache_clear()


def table(support, *extra):
    """The table, and with it any `extra` pairs of a key and a row."""
    rows = np.vstack([TABLE, *(row for _, row in extra)])
    if not support.keys:
        return Samples(rows)
    keys = ["f", "m", "x", "unlisted"]
    index = [*np.arange(len(TABLE)) % 2, *(keys.index(key) for key, _ in extra)]
    return Keyed.from_rows(keys, index, rows, by=support.by)


@pytest.mark.parametrize("keys", [{}, KEYS], ids=["no keys", "keys"])
@pytest.mark.parametrize("joint", [False, True], ids=["columns", "joint"])
@pytest.mark.parametrize("bounds", [BOUNDS, {}], ids=["bounds", "no bounds"])
def test_one_row_changes_the_probability_of_a_release_by_at_most_epsilon(tap, bounds, joint, keys):
    support = Free(3, joint=joint, **bounds, **keys)
    site, calls = tap.release(table(support), support)
    extras = [("f", [171, 0.2, 5]), ("m", [1e300, -1e-300, 0]), ("x", [171, 0.2, 5])]
    extras += [("unlisted", [1, 2, 3]), ("f", [171, 0 if joint else np.nan, 5])]
    losses = []
    for extra in extras:
        other, others_calls = tap.release(table(support, extra), support, like=calls)
        # The same noisy counts give the same release, so the rows show through nothing else.
        assert other.measure.fingerprint() == site.measure.fingerprint()
        assert other.noise_error == site.noise_error
        pairs = zip(calls, others_calls, strict=True)
        losses.append(sum(np.abs(a - b).sum() / scale for (a, _, scale), (b, _, _) in pairs))
    assert max(losses) <= EPSILON
    assert losses[0] == pytest.approx(EPSILON)


def least_epsilon_shown(tap, support, trials):
    """Guess which table a release came from, by the likelihood ratio of its real noise."""
    tables = [Samples(TABLE[:rows, :2]) for rows in (601, 600)]

    def evidence(measure):
        _, calls = tap.release(measure, support)
        logs = []
        for each in tables:
            _, replayed = tap.release(each, support, like=calls)
            logs.append(-sum(np.abs(true - noisy).sum() / scale for true, noisy, scale in replayed))
        return logs[0] - logs[1]

    def chance(measure):
        hits = sum(evidence(measure) > 0 for _ in range(trials))
        return stats.binomtest(hits, trials).proportion_ci(0.9999)

    return math.log(chance(tables[0]).low / chance(tables[1]).high)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [BOUNDS["bounds"][:2], None], ids=["bounds", "no bounds"])
def test_real_noise_hides_which_table_it_was_and_weakened_noise_does_not(tap, bounds):
    support = Free(2, joint=False, bounds=bounds)
    assert least_epsilon_shown(tap, support, 80) <= EPSILON
    tap.weakening = 100
    noise._laplace.cache_clear()
    assert least_epsilon_shown(tap, support, 45) > EPSILON
