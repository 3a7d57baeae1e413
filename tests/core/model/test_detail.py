import numpy as np
import pytest

from barymesh import Circle, Grid, Histogram, Points
from barymesh.model.cohort import Cohort
from barymesh.model.problem import Member
from barymesh.model.settings import Settings
from barymesh.solvers.fixed.detail import FineDetail

Z = np.arange(60)
BELL = np.exp(-((Z - 30) ** 2) / 50)
COMB = BELL * (1 + 0.2 * (-1) ** Z)


def notes(measure, support, blur=4, debias=True):
    detail = FineDetail(support, Settings(blur * support.default_gamma(), debias=debias))
    detail.see(Member("north", measure))
    return detail.notes()


@pytest.mark.parametrize("support", [Grid((0, 59, 60)), Circle(60), Points(Z)])
def test_a_comb_is_measured_and_a_bell_passes(support):
    [note] = notes(Histogram(COMB), support)
    assert "north has such detail, of 0.2 in L1" in note
    assert not notes(Histogram(BELL), support)


def test_one_striped_image_of_a_cohort_is_enough():
    images = [np.outer(BELL[10:50], BELL), np.outer(BELL[10:50], COMB)]
    assert "of 0.2 in L1" in notes(Cohort(images), Grid.image((40, 60)))[0]
    assert not notes(Cohort(images[:1]), Grid.image((40, 60)))


@pytest.mark.parametrize("options", [{"blur": 1}, {"debias": "smooth"}, {"debias": False}])
def test_it_is_only_for_exact_debiasing_of_a_wide_blur(options):
    assert not notes(Histogram(COMB), Grid((0, 59, 60)), **options)
