import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image as Picture

from barymesh import BarymeshWarning, InputError
from barymesh.formats.images.intensities import ImageWarnings, Preparation, masses_of
from barymesh.formats.images.reading import Image
from tests.known import case, l1

ROWS, COLUMNS = np.indices((48, 48))
DISC = (np.hypot(ROWS - 20, COLUMNS - 25) < 7) * 1.0
AT_THE_EDGE = (np.hypot(ROWS - 2, COLUMNS - 25) < 9) * 1.0
NOISE = np.random.default_rng(0).normal(size=(2, 48, 48))


def prepared(values, white=None, mask=None, **how):
    warnings = ImageWarnings()
    image = Image("a", np.array(values, float), white)
    masses = masses_of(image, Preparation(**how), warnings, mask)
    warnings.report()
    return masses


@pytest.mark.parametrize(
    ("how", "right"),
    [
        ({"background": 20}, [0, 0, 80, 215]),
        ({"threshold": 100}, [0, 0, 100, 235]),
        ({"background": 10, "threshold": 50}, [0, 0, 90, 225]),
        ({"invert": True, "background": 235}, [230, 215, 135, 0]),
        ({"invert": True, "threshold": 100}, [250, 235, 155, 0]),
        ({"mask": np.array([[0, 1], [0.5, 0]])}, [0, 20, 50, 0]),
    ],
)
def test_levels_are_the_files_own(how, right):
    assert_allclose(prepared([[5, 20], [100, 235]], 255, **how).ravel(), right)


def test_negative_values():
    assert prepared([[-1e-12, 1], [-0.0, 2]]).tolist() == [[0, 1], [0, 2]]
    assert not np.signbit(prepared([[-1, 1], [-0.0, 2]], clip=True)).any()
    with pytest.warns(BarymeshWarning, match="33% of its mass.*clip: true"):
        prepared([[-1, 1], [0, 2]])
    with pytest.raises(InputError, match="down to -1e-12"):
        prepared([[-1e-12, 1], [0, 2]], clip=False)
    assert_allclose(prepared(1040 * DISC - 1000, background="auto"), 1040 * DISC)


def test_nan_has_no_mass_even_inverted():
    with pytest.warns(BarymeshWarning, match="NaN"):
        assert prepared([[np.nan, 1], [3, 0]], invert=True).tolist() == [[0, 2], [0, 3]]


def test_nothing_left():
    with pytest.raises(InputError, match=r"after its threshold\. Its values run from 0 to 1"):
        prepared(DISC, threshold=2)


@pytest.mark.parametrize("subject", [DISC, AT_THE_EDGE])
@pytest.mark.parametrize(
    "behind",
    [
        np.full((48, 48), 30.0),
        200 + 10 * NOISE[0],
        25 * np.hypot(*NOISE),
        np.maximum(25 * NOISE[0], 0),
        np.rint(20 + 0.6 * NOISE[0]),
    ],
    ids=["flat", "normal", "rayleigh", "clipped", "quantised"],
)
def test_backgrounds_are_found_and_removed(subject, behind):
    values = 1000 * subject + behind
    with pytest.warns(BarymeshWarning, match="background: auto"):
        prepared(values)
    assert_allclose(prepared(values, background=0), values)
    for masses in (
        prepared(values, background="auto"),
        prepared(2000 - values, 65535, invert=True, background="auto"),
    ):
        assert l1(masses / masses.sum(), subject / subject.sum()) < 0.03


def test_a_thin_stack_has_its_background_at_its_sides():
    stack = np.stack([np.hypot(ROWS - 24, COLUMNS - 24) < 22] * 3) * 500.0
    assert_allclose(prepared(stack + 100, background="auto"), stack)


def test_subjects_that_fill_the_frame_are_not_called_background():
    bells = [np.exp(-((ROWS - 24) ** 2 + (COLUMNS - 20) ** 2) / (2 * s**2)) for s in (4, 8, 12, 30)]
    with Picture.open(case("mri-4") / "agent-0.png") as picture:
        brain = np.asarray(picture)
    for values in (*bells, brain, ROWS + 1, np.ones((5, 5)), 10 + NOISE[0], np.abs(NOISE[0])):
        assert_allclose(prepared(values), values)


@pytest.mark.parametrize(("paper", "ink"), [(200, 40), (235, 160)])
def test_init_finds_each_papers_own_white(solve, paper, ink):
    for k, name in enumerate(("a.png", "b.png")):
        scan = np.where(DISC, ink, paper - 15 * k) + 2 * NOISE[k]
        Picture.fromarray(scan.astype(np.uint8)).save(name)
    scanned = solve("a.png", "b.png").barycenter
    Picture.fromarray((255 * DISC).astype(np.uint8)).save("clean.png")
    assert l1(scanned, solve("clean.png").barycenter) < 0.02
