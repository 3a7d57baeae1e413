"""What each kind of picture shows, read back from its axes."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pytest

import barymesh
from barymesh import Grid, Keyed, Quantiles, Samples, progress
from barymesh.model.cohort import Cohort
from barymesh.reports import rendering
from barymesh.reports.inputs import chosen
from barymesh.reports.plots import lettering
from barymesh.reports.plots.horizons import in_time

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def rows(seed, count=400, columns=()):
    return np.random.default_rng(seed).normal(size=(count, *columns))


def drawn(measures, *support, **options):
    result = barymesh.barycenter(measures, *support, **options)
    return rendering.page_and_figure(result, chosen(result, None, measures))


def means(axes):
    return [np.average(line.get_xdata(), weights=line.get_ydata()) for line in axes.lines]


def words(figure):
    return [text.get_text() for text in figure.texts]


def test_the_mixture_has_the_sites_weights_and_thinning_keeps_the_rows_own():
    many = np.r_[rows(0, 30_000), rows(1, 30_000) + 50]
    sites = {"a": Samples(many, np.arange(60_000) < 30_000), "b": Samples(rows(2) + 8), "hub": None}
    _, figure = drawn(sites, weights={"a": 3, "b": 1, "hub": 0})
    assert means(figure.axes[0]) == pytest.approx([2, 0, 8, 2], abs=0.15)
    x, mixture = figure.axes[0].lines[-1].get_data()
    assert mixture[x > 4].sum() / mixture.sum() == pytest.approx(0.25, abs=0.01)


def test_a_long_tail_gets_a_logarithmic_axis():
    _, figure = drawn([Samples(np.exp(2 * rows(k) + k)) for k in (0, 1)])
    assert figure.axes[0].get_xscale() == "log"
    x, heights = figure.axes[0].lines[2].get_data()
    assert np.average(np.log(x), weights=heights) == pytest.approx(0.85, abs=0.2)


def test_a_corner_plot_has_each_pair_the_right_way_round():
    centre = np.array([0, 100, -50])
    sites = [Samples(rows(k, 100, [3]) + centre + 2 * k, names=list("uvw")) for k in (0, 1)]
    _, figure = drawn(sites)
    pairs = [axes for axes in figure.axes if axes.images]
    for axes, columns in zip(pairs, [[0, 1], [0, 2], [1, 2]], strict=True):
        shades = axes.images[0].get_array()
        left, right, low, high = axes.images[0].get_extent()
        x = np.average(np.linspace(left, right, shades.shape[1]), weights=shades.sum(axis=0))
        y = np.average(np.linspace(low, high, len(shades)), weights=shades.sum(axis=1))
        assert [x, y] == pytest.approx(centre[columns] + 1, abs=0.4)
        for k, outline in enumerate(axes.collections):
            assert outline.get_paths()[0].contains_point(centre[columns] + 2 * k)
            assert not outline.get_paths()[0].contains_point(centre[columns] + 2 - 2 * k)


def test_each_key_has_its_own_panel_and_only_the_sites_that_hold_it():
    a = Keyed({"p": Samples(rows(0)), "q": Samples(rows(1) + 30)})
    b = Keyed({"q": Samples(rows(2) + 40)})
    with pytest.warns(barymesh.BarymeshWarning):
        _, figure = drawn([a, b])
    assert means(figure.axes[0]) == pytest.approx([0, 0, 0], abs=0.2)
    assert means(figure.axes[1]) == pytest.approx([35, 30, 40, 35], abs=0.2)


def test_forecasts_get_a_fan_in_the_order_of_time():
    def model(shift):
        tables = {
            (place, str(h)): Quantiles(LEVELS, scale * (shift + h + np.arange(-2, 3)))
            for place, scale in (("01", 1), ("02", 100))
            for h in (10, 2, 1)
        }
        return Keyed(tables, by=["location", "horizon"])

    _, figure = drawn([model(0), model(6)])
    times = np.array([1, 2, 10])
    for axes, scale in zip(figure.axes, (1, 100), strict=True):
        assert axes.lines[0].get_xydata() == pytest.approx(np.c_[times, scale * (times + 3)])
        widest = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert [widest.min(), widest.max()] == pytest.approx([2 * scale, 15 * scale])
        # The mixture's 2.5% is the lower model's 5%.
        assert axes.lines[3].get_ydata() == pytest.approx(
            scale * (times - 2 + 1 / 9), abs=scale / 50
        )


def test_which_keys_are_time():
    assert in_time(["location"], [("1",), ("2",)]) is None
    keys = [(p, h, f"2026-01-0{h}") for p in "ab" for h in "12"]
    part, series = in_time(["location", "horizon", "end"], keys)
    assert (part, [each.title for each in series]) == (1, [("a",), ("b",)])


def test_slices_of_a_volume_share_a_colour_bar_and_a_cohort_shows_its_mean():
    volumes = np.zeros((3, 7, 6, 5))
    volumes[0, 1, 2, 3] = volumes[1, 5, 2, 3] = volumes[2, 3, 2, 3] = 1
    page, figure = drawn([Cohort(volumes[:2]), volumes[2]], Grid.image((7, 6, 5)), gamma=1)
    slices = [axes.images[0] for axes in figure.axes if axes.images]
    assert len(slices) == 12
    assert len({image.get_clim() for image in slices}) == 1
    assert figure.axes[-1].get_xlim() == slices[0].get_clim()
    np.testing.assert_allclose(slices[6].get_array(), volumes[:2, :, :, 3].mean(axis=0))
    np.testing.assert_allclose(slices[11].get_array(), volumes[2, 3])
    assert "by their mean" in page


def test_names_stay_text_and_never_become_boxes(monkeypatch):
    names = ["$\\nocommand$ <b>&", "東京", "Київ"]
    table = Keyed({name: Samples(rows(0, 20), names=["温度\x00"]) for name in names})
    page, figure = drawn([table, table])
    for text in ("$\\nocommand$ &lt;b&gt;&amp;", "東京", "Київ", "温度 "):
        assert f">{text}</text>" in page
    # As on a machine with only matplotlib's own fonts. A missing glyph would warn, and so fail.
    manager = mpl.font_manager.fontManager
    own = [font for font in manager.ttflist if font.fname.startswith(mpl.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    figure.png()
    assert {names[0], "Київ", "key 3", "value"} <= set(words(figure))


def test_another_font_is_used_if_it_has_the_letters():
    # DejaVu Sans lacks this letter, and STIX, which also comes with matplotlib, has it.
    figure = drawn([Samples(rows(0, 20), names=["ℊ"])])[1]
    figure.png()
    assert "ℊ" in words(figure)
    assert lettering.fitted("hospital-" * 20 + "7", 12).endswith("l-7")


def test_threads_draw_alike_and_change_no_setting():
    sites = [Samples(rows(0)), Samples(rows(1) + 3)]
    result = barymesh.barycenter(sites)
    source = chosen(result, None, sites)
    # Asking for the backend would choose one.
    before = {key: mpl.rcParams[key] for key in mpl.rcParams if key != "backend"}
    with ThreadPoolExecutor(3) as pool:
        files = set(
            pool.map(lambda _: rendering.page_and_figure(result, source)[1].png(), range(3))
        )
    assert len(files) == 1
    assert {key: mpl.rcParams[key] for key in before} == before


@pytest.mark.parametrize(
    ("is_terminal", "seconds", "is_shown"), [(True, 3, True), (True, 1, False), (False, 3, False)]
)
def test_progress_is_for_long_runs_that_someone_watches(
    is_terminal, seconds, is_shown, monkeypatch
):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=iter([0, seconds]).__next__))
    with progress.progress(SimpleNamespace(tolerance=1e-4)) as on_round:
        if on_round:
            on_round(SimpleNamespace(round=7, checks=[SimpleNamespace(error=0.5)]))
    assert ("round 7 after 3 s, error 5.0e-01" in stream.getvalue()) == is_shown
    assert stream.getvalue().endswith(" \r") == is_shown
