"""Tables of coordinates and one value are histograms, and `--reach` asks for a fixed support."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from barymesh import load_result
from barymesh.job.load import load_job
from tests.commandline import call, quietly, refusal

WAVELENGTHS = np.arange(400, 701)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def peak(x, centre, width=5):
    return np.exp(-(((x - centre) / width) ** 2) / 2)


def spectra(x=WAVELENGTHS):
    return [save(f"{c}.csv", {"wavelength": x, "intensity": peak(x, c)}) for c in (440, 450, 460)]


def solved(*arguments):
    assert call("init", *arguments).code == 0
    assert call("simulate", "job.yaml", "--out", "out").code == 0
    return load_result("out")


def measure():
    return load_job(Path("job.yaml")).spec.agents[0].measure


def test_spectra_have_one_peak_on_their_own_grid():
    result = solved(*spectra(WAVELENGTHS[::-1]))
    assert WAVELENGTHS[result.barycenter.argmax()] == 450
    assert result.mean() == pytest.approx([450], abs=0.01)
    assert np.sqrt(result.covariance()[0, 0]) == pytest.approx(5, rel=0.01)


def test_unevenly_spaced_spectra_are_weighted_samples():
    quietly("init", *spectra(np.geomspace(400, 700, 300)))
    assert (measure().columns, measure().weight_column) == (["wavelength"], "intensity")


@pytest.mark.slow
def test_flattened_maps_in_one_pooled_table():
    lat, lon = (a.ravel() for a in np.mgrid[21.75:10:-0.5, 20.25:32:0.5])
    storms = {"a": (13, 23), "b": (14, 25)}
    maps = [
        pd.DataFrame({"day": day, "lat": lat, "lon": lon, "rain": peak(lat, y, 0.7)}).assign(
            rain=lambda own, x=x: (own.rain * peak(lon, x, 0.7)).where(lon < 31)
        )
        for day, (y, x) in storms.items()
    ]
    result = solved(save("all.csv", pd.concat(maps)), "--group", "day")
    assert result.barycenter.shape == (24, 24)
    assert result.mean() == pytest.approx([13.5, 24], abs=0.02)


NOISE = np.random.default_rng(0).random(301)
CURVE = peak(WAVELENGTHS, 450)


@pytest.mark.parametrize(
    ("columns", "kind", "is_asked"),
    [
        ({"Wellenlänge": WAVELENGTHS, "I": CURVE}, "histogram", False),
        ({"m/z": WAVELENGTHS / 3, "y": NOISE}, "histogram", False),
        ({"pixel": WAVELENGTHS - 400, "nm": WAVELENGTHS, "y": CURVE}, "histogram", False),
        ({"nm": np.where(WAVELENGTHS == 500, np.nan, WAVELENGTHS), "y": CURVE}, "histogram", False),
        ({"wavelength": WAVELENGTHS // 2, "intensity": CURVE}, "samples", True),
        ({"lat": WAVELENGTHS % 5 + 20, "lon": WAVELENGTHS % 6 + 20, "v": NOISE}, "samples", True),
        ({"time": WAVELENGTHS / 10, "signal": CURVE}, "histogram", False),
        ({"time": WAVELENGTHS / 10, "rain": CURVE}, "samples", True),
        ({"wavelength": WAVELENGTHS, "a": CURVE, "b": NOISE}, "samples", True),
        ({"subject": WAVELENGTHS, "intensity": NOISE}, "samples", False),
        ({"case": WAVELENGTHS, "income": np.sort(NOISE)}, "samples", False),
        ({"x": WAVELENGTHS / 7, "y": NOISE}, "samples", False),
        ({"lat": NOISE.round(2), "lon": NOISE[::-1].round(3), "z": CURVE}, "samples", False),
    ],
)
def test_what_is_a_histogram(columns, kind, is_asked):
    ran = call("init", save("a.csv", columns))
    assert ran.code == 0, ran.err
    assert measure().__struct_config__.tag == kind
    assert ("may be a spectrum or a map" in ran.err) == is_asked


def test_the_flags_overrule_the_guess():
    save("a.csv", {"wavelength": WAVELENGTHS, "a": CURVE, "b": NOISE})
    quietly("init", "a.csv", "--kind", "histogram", "--columns", "b")
    assert (measure().coordinates, measure().column) == (["wavelength"], "b")
    call("init", *spectra(), "--kind", "samples", "--force")
    assert measure().columns == ["intensity"]


def test_negative_values_are_noise_or_refused():
    noisy = save("a.csv", {"nm": WAVELENGTHS, "y": CURVE + (NOISE - 0.5) / 100})
    assert "count as 0" in call("init", noisy).err
    signed = save("b.csv", {"nm": WAVELENGTHS, "y": NOISE - 0.5})
    assert "masses cannot be negative" in refusal("init", signed, "--force")


@pytest.mark.parametrize(
    ("row", "complaint"),
    [("400.5,1", 'line 303, column "wavelength".* no point'), ("400,1", "line 303 .* as line 2")],
)
def test_a_row_that_does_not_fit_the_grid(row, complaint):
    quietly("init", *spectra())
    Path("450.csv").write_text(Path("450.csv").read_text() + row)
    with pytest.raises(ValueError, match=complaint):
        load_job(Path("job.yaml")).member(1)


def test_a_grid_that_shows_where_a_site_has_mass_is_marked_as_fitted():
    for x, is_fitted in ((WAVELENGTHS, False), (WAVELENGTHS[20:], True)):
        other = save("b.csv", {"wavelength": x, "intensity": peak(x, 500)})
        quietly("init", spectra()[0], other, "--force")
        assert load_job(Path("job.yaml")).spec.support.fitted == is_fitted


def test_reach():
    for files in (spectra(), [save("a.csv", {"x": NOISE})]):
        assert call("init", *files, "--reach", 8, "--force").code == 0
        job = load_job(Path("job.yaml"))
        assert (job.settings.reach, job.support.kind) == (8, "grid")
    assert "Drop --support free" in refusal(
        "init", "a.csv", "--reach", 8, "--support", "free", "--force"
    )
