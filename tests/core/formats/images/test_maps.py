"""GeoTIFF and NetCDF, from `init` to the answer and its file."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
from numpy.testing import assert_allclose
from PIL import Image

import barymesh
from barymesh import BarymeshWarning, InputError
from barymesh.formats.images.reading import read_images
from barymesh.job.load import load_job, load_site
from tests.commandline import call, quietly, refusal
from tests.processes import Rig

UTM = (1, 1, 0, 4, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 3067, 3076, 0, 1, 9001)
WGS84 = (1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 1, 2048, 0, 1, 4326)


def bell(row, column, shape=(24, 24), height=200):
    rows, columns = np.indices(shape)
    values = height * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 4.5)
    return np.where(values > height / 200, values, 0)


def tags(west=500_000, north=7_000_000, step=100, keys=UTM, more=()):
    return [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, west, north, 0)),
        (34735, "H", len(keys), keys),
        *more,
    ]


def geotiff(name, values, **where):
    tifffile.imwrite(name, values, extratags=tags(**where), metadata=None)
    return name


def globe(name, longitude, west=-180):
    column = (longitude - west) % 360 / 10 - 0.5
    values = sum(bell(8.5, column + 36 * turn, (18, 36)) for turn in (-1, 0, 1))
    return geotiff(name, values.astype("f4"), west=west, north=90, step=10, keys=WGS84)


def solved(*arguments):
    quietly("init", *arguments, "--force")
    return barymesh.simulate("job.yaml")


@pytest.mark.parametrize(
    ("dtype", "code"),
    [("u2", "65535"), ("i2", "-9999"), ("f4", "-3.40282e+38"), ("f8", "1e20"), ("f4", "nan")],
)
def test_the_no_data_value_has_no_mass(dtype, code):
    values = bell(8, 7).astype(dtype)
    right = values.astype(float)
    values[18:, 18:] = np.finfo("f4").min if "e+38" in code else float(code)
    quietly("init", geotiff("a.tif", values, more=[(42113, "s", 0, code)]))
    measure = load_job(Path("job.yaml")).member(0).measure
    assert_allclose(measure.masses * measure.total, right)


@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_overviews_are_skipped_and_an_internal_mask_is_applied(dtype):
    values = bell(8, 7).astype(dtype)
    for has_mask in (False, True):
        with tifffile.TiffWriter("a.tif") as writer:
            writer.write(values, extratags=tags(), metadata=None)
            if has_mask:
                valid = np.indices(values.shape)[1] < 8
                writer.write(valid, subfiletype=4, photometric="mask", metadata=None)
            for step in (2, 4):
                writer.write(values[::step, ::step], subfiletype=1, metadata=None)
        [image] = read_images(Path("a.tif"))
        assert_allclose(image.values, values)
    assert_allclose(image.opacity, valid)


def test_scale_palette_and_point_pixels_without_tifffile(monkeypatch):
    values = bell(8, 7).astype("u1")
    items = '<Item name="SCALE" sample="0" role="scale">0.1</Item>'
    point = (*UTM[:11], 2, *UTM[12:])
    geotiff("a.tif", values, keys=point, more=[(42112, "s", 0, items)])
    colours = np.random.default_rng(0).integers(65536, size=(3, 256), dtype="u2")
    tifffile.imwrite("b.tif", values, colormap=colours, extratags=tags(), metadata=None)
    monkeypatch.setitem(sys.modules, "tifffile", None)
    [a], [b] = read_images(Path("a.tif")), read_images(Path("b.tif"))
    assert_allclose([a.values, b.values], [values / 10, values])
    assert_allclose(a.place.affine[:2], [[-100, 0, 7_000_000], [0, 100, 500_000]])
    assert_allclose(b.place.affine[:2], [[-100, 0, 6_999_950], [0, 100, 500_050]])


def test_the_result_keeps_the_georeferencing_and_the_units(solve):
    a, b = bell(8, 7).astype("f4"), bell(14, 15, height=100).astype("f4")
    result = solve(geotiff("a.tif", a), geotiff("b.tif", b))
    summary = json.loads(quietly("summary", "out", "--json"))
    assert summary["coordinates"] == ["row", "column"]
    assert summary["mean"] == pytest.approx([11, 11], abs=0.01)
    assert summary["world"]["crs"] == "EPSG:3067"
    assert summary["world"]["mean"] == pytest.approx([6_998_850, 501_150], abs=1)
    barymesh.load_result("out").save("without-job")
    for folder in ("out", "without-job"):
        with tifffile.TiffFile(f"{folder}/barycenter.image.tif") as file:
            keys = file.geotiff_metadata
            assert_allclose(file.asarray(), result.barycenter * (a.sum() + b.sum()) / 2, atol=1e-3)
        assert keys["ProjectedCSTypeGeoKey"] == 3067
        assert keys["ModelTiepoint"] == [0, 0, 0, 500_000, 7_000_000, 0]
        assert keys["ModelPixelScale"] == [100, 100, 0]


def test_tiles_in_different_places_are_placed_or_refused(job):
    values = bell(8, 7).astype("f4")
    geotiff("a.tif", values)
    geotiff("b.tif", values, west=502_400, north=7_001_000)
    result = solved("a.tif", "b.tif")
    assert result.barycenter.shape == (34, 48)
    assert result.mean() == pytest.approx([6_999_650, 501_950], abs=1)
    geotiff("c.tif", values, keys=(*UTM[:15], 32635, *UTM[16:]))
    assert "EPSG:3067, and c.tif has EPSG:32635" in refusal("init", "a.tif", "c.tif", "--force")
    site = load_job(Path("job.yaml")).site_text(1)
    Path("site.yaml").write_text(site.replace("b.tif", "c.tif"))
    with pytest.raises(InputError, match="EPSG:32635, and the support has EPSG:3067"):
        load_site(Path("site.yaml"))
    stacked = job({"shape": [24, 24]}, {"path": "a.tif"}, {"path": "b.tif"})
    assert "lie in different places" in refusal("check", stacked)
    Path("site.yaml").write_text(load_job(stacked).site_text(1))
    assert "nothing checks that the other sites' files" in call("check", "site.yaml").err


def test_a_coarser_map_keeps_its_level():
    geotiff("fine.tif", np.full((8, 8), 5, "f4"))
    geotiff("coarse.tif", np.full((4, 4), 5, "f4"), step=200)
    quietly("init", "fine.tif", "coarse.tif")
    members = load_job(Path("job.yaml")).problem().members
    assert [member.measure.total for member in members] == pytest.approx([320, 320])


def test_init_moves_the_seam_of_a_global_grid_out_of_the_way():
    ran = call("init", globe("a.tif", 150), globe("b.tif", -150))
    assert "both sides of their seam at longitude 180" in ran.err
    quietly("simulate", "job.yaml", "--out", "out")
    result = barymesh.load_result("out")
    assert result.names == ("latitude", "longitude")
    assert result.mean() == pytest.approx([0, 180], abs=0.05)
    by_column = tifffile.imread("out/barycenter.image.tif").sum(axis=0)
    assert set(np.argsort(by_column)[-2:]) == {0, 35}
    mixed = solved(globe("a.tif", -30), globe("b.tif", 10, west=0))
    assert mixed.mean() == pytest.approx([0, -10], abs=0.05)


def test_each_site_warns_of_a_seam_that_is_in_the_way(job):
    support = {"shape": [18, 36], "affine": [[-10, 0, 85], [0, 10, -175]], "crs": "EPSG:4326"}
    measures = [{"path": globe("a.tif", 120)}, {"path": globe("b.tif", -120)}]
    ran = call("simulate", job(support, *measures, gamma=200), "--out", "out")
    assert ran.err.count("more than 90° of longitude") == 1
    globe("a.tif", 175)
    with pytest.warns(BarymeshWarning, match="both edges.*seam at longitude 180"):
        load_job(job({"shape": [18, 36]}, *measures)).member(0)


def netcdf(name, row, column, change=lambda field: field, **options):
    coordinates = {"lat": 10 + 0.5 * np.arange(24), "lon": 20 + 0.5 * np.arange(24)}
    field = xarray.DataArray(bell(row, column), coordinates, name="rain", attrs={"units": "mm"})
    change(field).to_netcdf(name, **options)
    return name


def test_netcdf_is_read_in_its_own_coordinates_and_written_back(solve):
    packed = {"rain": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}

    def turned(field):
        field[20:, 20:] = np.nan
        return field[::-1].T.expand_dims("time")

    result = solve(
        netcdf("a.nc", 8, 7, turned, encoding=packed, engine="scipy"), netcdf("b.nc", 14, 11)
    )
    assert result.names == ("lat", "lon")
    assert result.mean() == pytest.approx([15.5, 24.5], abs=0.01)
    rain = xarray.load_dataset("out/barycenter.image.nc").rain
    assert (rain.dims, rain.units) == (("lon", "lat"), "mm")
    assert float(rain.sum()) == pytest.approx(bell(8, 7).sum(), rel=1e-3)
    assert rain.sel(lat=15.5, lon=24.5) == rain.max()


def test_netcdf_variables_and_times():
    def series(field):
        rain = xarray.concat([field, field.roll(lon=6)], "time")
        return xarray.Dataset({"rain": rain, "snow": field.roll(lat=4)})

    netcdf("a.nc", 8, 7, series)
    assert "Choose one of rain, snow" in refusal("init", "a.nc")
    for flags, right in [
        (["snow"], [16, 23.5]),
        (["rain"], [14, 25]),
        (["rain", "--channel", 1], [14, 26.5]),
    ]:
        result = solved("a.nc", "--variable", *flags)
        assert result.mean() == pytest.approx(right, abs=0.01)
        assert result.covariance()[1, 1] < 1


def test_netcdf_that_cannot_be_placed_or_read(monkeypatch):
    netcdf("uneven.nc", 8, 7, lambda field: field.assign_coords(lat=np.arange(24) ** 1.5))
    assert "lat is not evenly spaced" in refusal("init", "uneven.nc")
    lat = (("j", "i"), np.indices((24, 24)).sum(axis=0))
    xarray.Dataset({"rain": (("j", "i"), bell(8, 7))}, {"lat": lat}).to_netcdf("bent.nc")
    assert "curvilinear" in refusal("init", "bent.nc")
    Path("cut.nc").write_bytes(Path("bent.nc").read_bytes()[:900])
    with pytest.raises(InputError, match=r"^cut\.nc cannot be read as NetCDF"):
        read_images(Path("cut.nc"))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"pip install 'barymesh\[netcdf\]'"):
        read_images(Path("bent.nc"))


def test_a_world_file_is_not_ignored_in_silence():
    Image.fromarray(bell(8, 7).astype("u1")).save("a.tif")
    Path("a.tfw").write_text("100\n0\n0\n-100\n500050\n6999950\n")
    assert "has a world file" in call("init", "a.tif").err


@pytest.mark.slow
def test_a_result_that_is_fetched_from_real_agents_lies_on_the_map(tmp_path):
    values = bell(8, 7).astype("f4")
    quietly("init", geotiff("a.tif", values), geotiff("b.tif", 3 * values, west=500_800))
    with Rig(tmp_path / "job.yaml", tmp_path) as rig:
        rig.start("--watch")
        flags = ["--coordinator", rig.coordinator_address, "--certs", rig.certs / "operator"]
        ran = call("result", *flags, "--out", "out", "--wait", 200)
        assert ran.code == 0, ran.err
    [image] = read_images(Path("out/barycenter.image.tif"))
    assert image.place.crs == "EPSG:3067"
    assert image.values.sum() == pytest.approx(2 * values.sum(), rel=1e-4)
    peak = np.unravel_index(image.values.argmax(), image.values.shape)
    assert_allclose(image.place.affine @ [*peak, 1], [6_999_150, 501_150, 1])
