import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import barymesh
from barymesh import Circle, Grid, Points
from barymesh.job.load import load_job
from barymesh.reports import folder as outputs
from barymesh.reports import rendering
from barymesh.reports.inputs import RunInputs
from tests.commandline import call, cells, quietly, refusal
from tests.known import case

RNG = np.random.default_rng(0)
SUPPORTS = {
    "line": Grid((-1, 1, 30)),
    "long line": Grid((1e9, 1e9 + 1, 5000)),
    "one point": Grid((2, 2, 1)),
    "circle": Circle(24),
    "plane": Grid((-1, 1, 6), (5, 50, 9)),
    "image": Grid.image((6, 9)),
    "one row": Grid.image((1, 9)),
    "strip": Grid.image((2, 3000)),
    "volume": Grid.image((3, 4, 5)),
    "stems": Points(RNG.random(7)),
    "many stems": Points(RNG.random(900)),
    "scatter": Points(RNG.random((30, 4))),
    "cloud": Points(RNG.random((3000, 2))),
    "categories": Points(cost_matrix=1 - np.eye(4)),
}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("href", "src", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def holding(support, masses, names="ab"):
    result = barymesh.barycenter({"a": [1, 1], "b": [1, 1]})
    masses = (masses / masses.sum()).reshape(support.shape)
    agents = {n: replace(result.agents["a"], name=n, estimate=masses) for n in names}
    return replace(result, support=support, barycenter=masses, agents=agents)


def drawn_at(support, indices):
    """Where all the mass is drawn when it lies on each of these points in turn, as (right, up).

    It knows no palette or scale: the mass is what has colour in that picture and in no other.
    Of a corner plot it looks at the panel of the first two columns.
    """
    # On a very long grid, one point is thinner than a pixel.
    width = 1 + max(support.shape) // 300 if isinstance(support, Grid) else 1
    coloured = []
    for index in indices:
        masses = np.zeros(support.size)
        masses[index : index + width] = 1
        figure = rendering.figure(holding(support, masses), RunInputs())
        with Image.open(io.BytesIO(figure.png())) as picture:
            if "each pair" in figure.caption:
                left, low, right, high = figure.axes[1].bbox.extents
                picture = picture.crop((left, picture.height - high, right, picture.height - low))
            coloured.append(np.ptp(np.asarray(picture.convert("RGB")), axis=2) > 25)
    places = []
    for own in coloured & (np.sum(coloured, axis=0) == 1):
        rows, columns = np.nonzero(own)
        assert len(rows) >= 10
        places.append((columns.mean() / own.shape[1], 1 - rows.mean() / own.shape[0]))
    return np.array(places)


def layout(kind):
    """Where the support's points belong, up to scale: (n, 1) across, or (n, 2) across and up."""
    points = SUPPORTS[kind].points
    if kind == "circle":
        return np.column_stack([np.cos(points), np.sin(points)])
    if kind == "image":
        return np.column_stack([points[:, 1], -points[:, 0]])
    return points[:, 1:] if kind in ("one row", "strip") else points[:, :2]


@pytest.mark.parametrize("kind", SUPPORTS)
def test_every_kind_of_support(kind, tmp_path):
    support = SUPPORTS[kind]
    result = holding(support, np.arange(1.0, support.size + 1))
    outputs.write_extras(result, tmp_path, RunInputs())
    header, *rows = cells((tmp_path / "barycenter.csv").read_text())
    assert (len(header), header[-1]) == (support.dimension + 1, "mass")
    table = np.column_stack([support.points, result.barycenter.ravel()])
    np.testing.assert_allclose(np.array(rows, float), table, rtol=1e-11)
    with Image.open(tmp_path / "barycenter.png") as picture:
        picture.verify()
    page = Page(tmp_path)
    assert page.tags.count("figure") == 1
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not re.search(r"\b(nan|inf)\b", re.sub('base64,[^"]*', "", page.source))


@pytest.mark.parametrize("kind", [kind for kind in SUPPORTS if kind not in ("one point", "volume")])
def test_mass_is_drawn_where_it_lies(kind):
    support = SUPPORTS[kind]
    indices = [int(share * support.size) for share in (0.05, 0.3, 0.62, 0.9)]
    drawn = drawn_at(support, indices)
    for wanted, found in zip(layout(kind)[indices].T, drawn.T, strict=False):
        shares = (wanted - wanted.min()) / np.ptp(wanted)
        length, start = np.polyfit(shares, found, 1)
        assert length > 0.15
        assert found == pytest.approx(start + length * shares, abs=0.015)


def test_a_volume_is_drawn_with_its_first_axis_down_and_its_last_across():
    support = SUPPORTS["volume"]
    # No two of these coincide in any of the three views.
    voxels = [(0, 0, 0), (1, 1, 4), (2, 3, 1)]
    indices = [np.ravel_multi_index(voxel, support.shape) for voxel in voxels]
    corner, far_across, far_down = drawn_at(support, indices)
    assert corner[0] < far_down[0] < far_across[0]
    assert corner[1] > far_across[1] > far_down[1]


def test_ticks_far_from_zero_are_distinct():
    figure = rendering.figure(holding(SUPPORTS["long line"], np.ones(5000)), RunInputs())
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert len(labels) >= 2
    assert list(map(float, labels)) == pytest.approx(figure.axes[0].get_xticks(), abs=1e-3)


def test_a_table_too_long_to_open_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "MOST_CSV_ROWS", 20)
    outputs.write_extras(holding(SUPPORTS["line"], np.ones(30)), tmp_path, RunInputs())
    assert {path.name for path in tmp_path.iterdir()} == {"barycenter.png", "report.html"}


def test_a_report_of_one_agent_or_of_many(tmp_path):
    outputs.write_extras(holding(SUPPORTS["line"], np.ones(30), "a"), tmp_path, RunInputs())
    assert "At least 2 agents, of which this result holds the outcomes of 1" in Page(tmp_path).text
    names = ["a", "b", *(f"n{k}" for k in range(498))]
    outputs.write_extras(holding(SUPPORTS["line"], np.ones(30), names), tmp_path, RunInputs())
    assert all(f"<td>{name}</td>" in Page(tmp_path).source for name in names[::50])
    assert (tmp_path / "report.html").stat().st_size < 1e6


def test_an_unconverged_report_says_so(tmp_path):
    job = case("gaussians-10") / "job.yaml"
    assert call("simulate", job, "--out", tmp_path, "--max-rounds", 5).code == 3
    assert "Not converged: do not rely" in Page(tmp_path).text
    quietly("simulate", job, "--out", tmp_path)
    assert "Not converged" not in Page(tmp_path).text


def test_a_report_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "would replace" in refusal(
        "simulate", case("far-pixels") / "job.yaml", "--out", tmp_path
    )
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_users_text_stays_text(tmp_path):
    column = "=<script>é</script>"
    (tmp_path / "a.csv").write_text(f"{column}\n1\n2\n", encoding="utf-8")
    quietly("init", tmp_path / "a.csv", "--out", job := tmp_path / "<i>.yaml")
    quietly("simulate", job, "--out", tmp_path / "out")
    page = Page(tmp_path / "out")
    assert not {"script", "i"} & {*page.tags}
    assert column in page.text
    assert cells((tmp_path / "out/barycenter.csv").read_text("utf-8"))[0] == [f"'{column}", "mass"]


def test_an_image_comes_back_in_its_own_format(tmp_path):
    paper = np.full((9, 12), 65535, np.uint16)
    paper[4, 5] = 0
    Image.fromarray(paper).save(tmp_path / "a.tif")
    quietly("init", tmp_path / "a.tif", "--out", job := tmp_path / "job.yaml")
    quietly("simulate", job, "--out", out := tmp_path / "out")
    with Image.open(out / "barycenter.image.tif") as image:
        pixels = np.asarray(image)
    assert (pixels.dtype, pixels[0, 11]) == (np.uint16, 65535)
    # The one black pixel is spread as a standard normal distribution.
    ink = 65535 / (2 * np.pi) * np.exp([0, -0.5])
    assert 65535 - pixels[4, 5:7] == pytest.approx(ink, abs=1)
    (tmp_path / "a.tif").unlink()
    with pytest.warns(barymesh.BarymeshWarning, match="not written in its input's format"):
        outputs.write_extras(barymesh.load_result(out), out, RunInputs(load_job(job), None))
    assert "own data (" not in Page(out).text
