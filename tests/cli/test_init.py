import json
import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
import yaml
from jsonschema import validate
from PIL import Image

from barymesh import load_result
from barymesh.job.load import load_job
from tests.commandline import call, quietly, refusal
from tests.known import case, expected, l1


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(*arguments):
    """The result of the job that `init` writes, unedited."""
    quietly("init", *arguments)
    validate(yaml.safe_load(Path("job.yaml").read_text()), json.loads(quietly("schema")))
    quietly("simulate", "job.yaml", "--out", "out")
    return load_result("out")


def table(name, rows, header):
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, rows, "%.12g", ",", header=header, comments="", encoding="utf-8")
    return name


def test_real_tables():
    files = sorted(case("temperatures").glob("*.csv"))
    result = solved(*files)
    data = [np.loadtxt(file, delimiter=",", skiprows=1, usecols=1) for file in files]
    levels = [0.05, 0.5, 0.95]
    exact = np.mean([np.quantile(own, levels) for own in data], axis=0)
    assert result.quantile(levels)[:, 0] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("support", ["free", "grid"])
@pytest.mark.parametrize(("dimension", "unit"), [(1, 1e-9), (1, 1e9), (2, 1), (3, 1), (5, 1)])
def test_samples_of_any_dimension_and_unit(dimension, unit, support):
    rows = np.random.default_rng(0).normal(100, 1, (60, dimension)) * unit
    header = ",".join("pqrst"[:dimension])
    files = table("a.csv", rows, header), table("b.csv", rows + unit, header)
    result = solved(*files, "--support", support)
    assert result.mean() / unit == pytest.approx(rows.mean(axis=0) / unit + 0.5, abs=0.05)
    assert np.sqrt(result.covariance().diagonal()) == pytest.approx(rows.std(axis=0), rel=0.15)


def test_labels_are_left_out_and_counts_are_weights():
    a = table("a.csv", [[1, 10, 3, 7], [2, 14, 1, 8]], "id,Body Mass,count,extra")
    b = table("b.csv", [[1, 20, 1], [1, 22, 2]], "Count,body_mass,ID")
    assert solved(a, b, "--support", "grid").mean() == pytest.approx([(11 + 21) / 2], abs=0.01)
    assert "samples of Body Mass, and not id, extra" in Path("job.yaml").read_text()


def test_an_outlier_does_not_coarsen_the_grid():
    quietly("init", table("a.csv", [*np.linspace(0, 1, 2000), 1e6], "x"), "--support", "grid")
    assert load_job(Path("job.yaml")).settings.gamma < 1e-3


def test_awkward_names_and_paths():
    names = ["no.csv", "01.csv", "Zürich: #1, [a].csv", "北京.csv", "x/No.csv", "~b's.csv"]
    files = [table(name, [k, k + 1], "on") for k, name in enumerate(names)]
    quietly("init", *files, "--out", "jobs/j.yaml")
    job = load_job(Path("jobs/j.yaml"))
    assert job.names == ["no", "01", "Zurich-1-a", "site-4", "No-2", "b-s"]
    assert [member.measure.points[0, 0] for member in job.problem().members] == [*range(6)]


def test_images_and_ink_on_paper():
    files = sorted(case("digits-10").glob("*.png"))
    for file in files:
        with Image.open(file) as image:
            Image.fromarray(255 - np.asarray(image)).save(file.name)
    assert l1(solved(*(file.name for file in files)).barycenter, expected("digits-10")) < 2e-4
    quietly("init", *files, "--force")
    assert "invert" not in Path("job.yaml").read_text()


def test_volumes_keep_their_voxel_sizes_and_format():
    affine = np.diag([1.5, 2, 2, 1])
    for name, at in (("a.nii.gz", 3), ("b.nii.gz", 9)):
        volume = np.zeros((13, 9, 9), np.float32)
        volume[at, 4, 4] = 1
        nibabel.Nifti1Image(volume, affine).to_filename(name)
    result = solved("a.nii.gz", "b.nii.gz")
    assert result.mean() == pytest.approx([9, 8, 8], abs=0.01)
    written = nibabel.load("out/barycenter.image.nii.gz")
    np.testing.assert_array_equal(written.affine, affine)
    assert l1(written.get_fdata(), result.barycenter) < 1e-6


def test_a_vector_may_be_samples_or_masses():
    np.save("a.npy", np.eye(20)[5])
    np.save("b.npy", np.eye(20)[11])
    assert "--kind samples or --kind histogram" in refusal("init", "a.npy", "b.npy")
    assert solved("a.npy", "b.npy", "--kind", "histogram").mean() == pytest.approx([8], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["gone.csv"], "gone.csv does not exist"),
        (["a.csv", "b.csv"], "b.csv has numbers in y"),
        (["a.csv", "a.png"], "a.png is an image and a.csv is a table"),
        (["a.png", "b.png"], "b.png is 3 × 3 and a.png is 2 × 2"),
        (["a.csv", "--columns", "z"], 'no column "z"'),
        (["a.csv", "--invert"], "--invert does not suit"),
        (["a.csv", "--out", "b.csv"], "b.csv exists"),
        (["a.csv", "--out", "b.csv", "--force"], "b.csv is not a job file"),
        ([], "FILE is missing"),
        (["a.csv", "--by", "y", "--support", "grid"], "--by needs the free support"),
        (["a.csv", "--group", "x", "--columns", "x"], "is also in --columns"),
        (["a.csv", "--group", "g"], 'no column "g"'),
        (["a.csv", "--kind", "quantiles"], "Name it with --level-column"),
        (["a.csv", "--out", "a.csv", "--force"], "is an input"),
        (["a.csv", "--out", "b.csv/job.yaml"], "cannot write"),
    ],
)
def test_bad_input_changes_nothing(arguments, complaint):
    for name, column, size in (("a", "x", 2), ("b", "y", 3)):
        table(f"{name}.csv", [1, 2], column)
        Image.fromarray(np.eye(size, dtype=np.uint8)).save(f"{name}.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert complaint in refusal("init", *arguments)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_points_file_replaces_only_its_like():
    table("a.csv", np.random.default_rng(0).normal(size=(9, 4)), "a,b,c,d")
    command = ("init", "a.csv", "--support", "grid", "--force")
    quietly(*command)
    quietly(*command)
    assert [path.name for path in Path().glob("job-*")] == ["job-points.csv"]
    edited = Path("job-points.csv").read_bytes().replace(b"x1", b"mine")
    Path("job-points.csv").write_bytes(edited)
    quietly(*command)
    assert Path("job-points.csv").read_bytes() == edited
    assert load_job(Path("job.yaml")).files(0)["points"].name == "job-points-2.csv"


def test_three_sites_are_masked_whatever_they_hold():
    for name in "abc":
        table(f"{name}.csv", [1, 2], "x")
        Image.fromarray(np.eye(9, dtype=np.uint8)).save(f"{name}.png")
    for suffix in ("csv", "png"):
        for names in ("ab", "abc"):
            assert call("init", *(f"{name}.{suffix}" for name in names), "--force").code == 0
            assert load_job(Path("job.yaml")).settings.masked == (names == "abc")
        assert (
            "Only privacy.epsilon protects" in Path("job.yaml").read_text().replace("\n#", "")
        ) == (suffix == "csv")


def test_one_file_or_only_the_names_are_enough():
    quietly("init", "--columns", "x", "y")
    assert load_job(Path("job.yaml")).support.names == ("x", "y")
    ran = call("init", table("a.csv", [1, 2], "x"), "b.csv", "--columns", "x", "--force")
    assert (ran.code, "not checked: b.csv" in ran.err) == (0, True)
    table("b.csv", [101, 102], "x")
    quietly("simulate", "job.yaml", "--out", "out")
    assert load_result("out").mean() == pytest.approx([51.5])


RANDOM = np.random.default_rng(0).permutation(30)


@pytest.mark.parametrize(
    ("name", "values", "is_used", "hint"),
    [
        ("PatientID", 7 * RANDOM, False, ""),
        ("zip_code", 10_000 + RANDOM % 4, False, ""),
        ("site", RANDOM % 3, False, "--group site"),
        ("subject", RANDOM // 2, False, "--columns"),
        ("case", np.arange(30), False, "--columns"),
        ("admitted", 20240101 + RANDOM, False, "--columns"),
        ("created_at", 1.7e9 + RANDOM, False, "--columns"),
        ("reaction_time", 300 + RANDOM, True, ""),
        ("salary", 45_000 + RANDOM, True, ""),
        ("body_mass_index", 20.5 + RANDOM, True, ""),
        ("uric_acid", 0.5 + RANDOM, True, ""),
        ("weight_kg", 50 + RANDOM, True, ""),
        ("frequency", 440.5 + RANDOM, True, "--weight-column frequency"),
        ("prob", RANDOM / 30, True, "--weight-column prob"),
    ],
)
def test_what_is_a_coordinate(name, values, is_used, hint):
    ran = call("init", table("a.csv", np.c_[values, RANDOM[::-1] / 7], f"{name},x"))
    measure = load_job(Path("job.yaml")).spec.agents[0].measure
    assert (measure.columns, measure.weight_column) == ([name, "x"] if is_used else ["x"], None)
    assert hint in ran.err if hint else not ran.err


@pytest.mark.parametrize(("name", "unit"), [("count", 1), ("probability", 1 / 66)])
def test_a_table_of_frequencies_is_not_one_of_row_numbers(name, unit):
    scores = np.arange(12)
    quietly("init", table("a.csv", np.c_[scores, unit * scores], f"score,{name}"))
    measure = load_job(Path("job.yaml")).spec.agents[0].measure
    assert (measure.columns, measure.weight_column) == (["score"], name)


def test_check_reports_the_graph_the_blur_and_the_needs():
    report = quietly("check", case("gaussians-10") / "job.yaml")
    assert "10 agents, 10 edges, degree 2, diameter 5" in report
    assert f"standard deviation {0.05**0.5:.3f}" in report
    assert f"{20 * (400 + 40) / 1000} kB a round" in report


def test_check_counts_the_kernel_of_samples():
    def megabytes(count):
        table("a.csv", np.random.default_rng(0).normal(size=(count, 2)), "x,y")
        quietly("init", "a.csv", "--force", "--support", "grid")
        return float(re.search(r"about (\S+) MB", quietly("check", "job.yaml"))[1])

    assert megabytes(3100) - megabytes(100) == pytest.approx(3000 * 2500 * 8e-6, rel=0.1)


def test_check_warns_refuses_and_can_do_without_the_data():
    quietly("init", table("a.csv", [1, 2, 3], "x"), "--support", "grid")
    Path("site.yaml").write_text(load_job(Path("job.yaml")).site_text(0))
    assert "agent    a" in quietly("check", "site.yaml")
    table("a.csv", [100, 200], "x")
    ran = call("check", "job.yaml")
    assert (ran.code, ran.err.count("far outside")) == (0, 1)
    Path("a.csv").unlink()
    assert "agents[0].measure: a.csv does not exist" in refusal("check", "job.yaml")
    assert "data was not read" in quietly("check", "job.yaml", "--no-data")
