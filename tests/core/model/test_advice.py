import warnings

import numpy as np
import pytest

import barymesh
from barymesh import BarymeshWarning, Circle, Gaussian, Grid, Points, Samples
from barymesh.job.load import load_job, load_site
from tests.known import ROUNDS, case

LINE = Grid((0, 10, 101))
SPREAD = np.linspace(3, 7, 50)


def warned(measures, support, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        barymesh.barycenter(measures, support, max_rounds=1, **options)
    assert all(w.category is BarymeshWarning and w.filename == __file__ for w in caught)
    return [text for w in caught if "not converged" not in (text := str(w.message))]


@pytest.mark.parametrize("name", ROUNDS)
def test_good_jobs_and_their_sites_are_silent(name, tmp_path):
    job = load_job(case(name) / "job.yaml")
    with warnings.catch_warnings(action="error"):
        job.check_data()
        for k in range(len(job.names)):
            (tmp_path / "site.yaml").write_text(job.site_text(k))
            load_site(tmp_path / "site.yaml")


@pytest.mark.parametrize(
    ("measure", "support", "options", "words"),
    [
        (Samples([*SPREAD[:45], *[-999] * 5]), LINE, {}, ["10% of the mass", "0 to 10", "Widen"]),
        (Gaussian(30, 1), LINE, {}, ["100% of the mass of agent-0"]),
        (Samples(SPREAD * 40), Circle(100), {}, ["radians"]),
        (Samples(SPREAD + 50), Points(np.linspace(0, 10, 40)), {}, ["far outside"]),
        (Samples(SPREAD), LINE, {"gamma": 1e-4}, ["too small", "about 0.02"]),
        (np.eye(28), Grid.image((28, 28)), {"gamma": 0.004}, ["too small", "about 2,"]),
        (Samples(SPREAD), LINE, {"gamma": 50}, ["blurs by 5,", "about 1.2", "Lower it"]),
        (np.eye(28), Grid.image((28, 28)), {"gamma": 1000}, ["hides the data"]),
        (Gaussian(5, 0.01), LINE, {}, ["hides the data", "closer together"]),
        (Gaussian(0, [1, 900]), Grid((-4, 4, 9), (-4e3, 4e3, 17)), {}, ["coordinate 1", "Rescale"]),
        ([1, 2, 3], Points(cost_matrix=1 - np.eye(3)), {"gamma": 5}, ["hides the data"]),
        (
            [1, 2, 3],
            Points(cost_matrix=[[0, 0, 9], [0, 0, 0], [9, 0, 0]]),
            {"debias": True},
            ["positive definite"],
        ),
    ],
)
def test_trouble_gets_one_warning_with_a_remedy(measure, support, options, words):
    [text] = warned([measure], support, **options)
    assert all(word in text for word in words), text


def test_many_agents_get_one_warning_that_names_the_worst():
    measures = [Samples([*SPREAD, *[99] * (5 + 45 * (k == 7))]) for k in range(60)]
    [text] = warned(measures, LINE)
    assert "50% of the mass of agent-7" in text
    assert "59 more agents" in text


@pytest.mark.parametrize(
    "measure", [Samples([5]), Samples([*SPREAD, 10.5, 10.9]), np.eye(101)[50], Gaussian(9, 1)]
)
def test_point_masses_and_tails_are_no_trouble(measure):
    assert warned([measure], LINE) == []


def test_a_site_hears_of_its_own_trouble(tmp_path):
    (tmp_path / "job.yaml").write_text("""
support: {kind: grid, axes: [{start: 0, stop: 10, points: 50}]}
agents: [{name: north, measure: {kind: gaussian, mean: 280, std: 5}}]
""")
    with pytest.warns(BarymeshWarning, match="north lies far outside"):
        barymesh.simulate(tmp_path / "job.yaml")
    (tmp_path / "site.yaml").write_text(load_job(tmp_path / "job.yaml").site_text(0))
    with pytest.warns(BarymeshWarning, match="north lies far outside"):
        load_site(tmp_path / "site.yaml")


def test_a_fixed_batch_that_may_stop_early_is_warned_of():
    sites, options = [[9, 1]] * 2, {"method": "accelerated", "gamma": 0.11, "tolerance": 0.1}
    with pytest.warns(barymesh.BarymeshWarning, match="a fixed batch leaves a bias"):
        assert barymesh.barycenter(sites, **options).converged
    assert barymesh.barycenter(sites, **options, batch="exact").converged


def test_blur_that_moves_a_quantile_or_a_correlation_is_told_by_the_column():
    rng = np.random.default_rng(0)
    claims = Samples(rng.lognormal(6.4, 2, 2000).clip(max=1e5), names=["claim"])
    for debias in (False, True):
        [text] = warned([claims], Grid((-1e3, 1e5, 50)), gamma=2e6, debias=debias)
        assert 'quantile of "claim"' in text
        assert "kind: free" in text
    pair = Samples(rng.normal(size=(4000, 2)) @ [[1, 0.9], [0, 0.44]], names=["a", "b"])
    square = Grid((-5, 5, 41), (-5, 5, 41))
    [text] = warned([pair], square, gamma=0.25)
    assert 'correlation of "a" and "b" from about 0.90 to 0.80' in text
    assert warned([pair], square, gamma=0.05) == []
