"""A change of what the job asks gives the right answer or a refusal, at every step."""

import shutil
import typing
from contextlib import ExitStack

import msgspec
import numpy as np
import pytest
import yaml

from barymesh import load_result
from barymesh.job import schema
from barymesh.job.load import load_job, load_site
from barymesh.job.question import request_of
from barymesh.model.measures import Samples
from barymesh.model.rows import Keyed
from barymesh_agent.versions import data_fingerprints
from barymesh_coordinator.graph import graph_text
from tests.agent.test_real_networks import scrape
from tests.commandline import call, refusal
from tests.known import ROOT
from tests.processes import Rig, until

pytestmark = pytest.mark.slow

FARMS = ("duluth", "morris", "waseca")
QUICK = "from barymesh_agent import source; source.SETTLE_SECONDS = 0.3\n"


def farm_job(folder, year=1931, weights=(1, 1, 1), allow_differences=True):
    """Three farms that only call out, and a relay, under masks."""
    agents = [{"name": "hub"}]
    for farm, weight in zip(FARMS, weights, strict=True):
        if not (folder / f"{farm}.csv").exists():
            shutil.copy(ROOT / f"examples/barley/{farm}.csv", folder)
        measure = {"kind": "samples", "path": f"{farm}.csv", "columns": ["yield"]}
        measure["where"] = {"year": year}
        agents.append({"name": farm, "inbound": False, "weight": weight, "measure": measure})
    privacy = {"masked": True, "allow_differences": allow_differences}
    path = folder / f"job-{year}-{'-'.join(map(str, weights))}.yaml"
    path.write_text(yaml.safe_dump({"support": "free", "privacy": privacy, "agents": agents}))
    return path


def true_mean(folder, year, weights=(1, 1, 1)):
    tables = [
        np.loadtxt(folder / f"{farm}.csv", delimiter=",", skiprows=1, usecols=(1, 2))
        for farm in FARMS
    ]
    means = [table[table[:, 0] == year, 1].mean() for table in tables]
    return pytest.approx(np.average(means, weights=weights))


class Farms(Rig):
    def operator(self, command, *flags):
        whom = ["--coordinator", self.coordinator_address, "--certs", self.certs / "operator"]
        out = ["--out", self.folder / "out"] if command == "result" else []
        return [command, *whom, *out, *flags]

    def mean(self, *flags):
        ran = call(*self.operator("result", "--wait", 90, *flags))
        assert ran.code == 0, ran.err
        self.warnings = ran.err
        return load_result(self.folder / "out").mean()[0]

    def refusal(self, *flags):
        ran = call(*self.operator("result", *flags))
        assert ran.code in (2, 4), ran.out
        return ran.err

    def watch(self, *flags):
        self.start("--watch", *flags, **dict.fromkeys(self.job.names, QUICK))


@pytest.fixture
def farms(tmp_path):
    with ExitStack() as stack:
        yield lambda job: stack.enter_context(Farms(job, tmp_path))


def test_a_site_left_on_its_old_file_is_named_and_never_mixed_in(farms, tmp_path):
    mesh = farms(farm_job(tmp_path))
    mesh.watch("--metrics", "127.0.0.1:0")
    assert mesh.mean("--all") == true_mean(tmp_path, 1931)
    counted = [scrape(*mesh.memo("hub")["metrics"].split(":"))["barymesh_sent_bytes_total"]]

    # The second change keeps the total weight, so the sites alone cannot see it.
    for year, weights in ((1932, (1, 1, 3)), (1932, (3, 1, 1))):
        job = farm_job(tmp_path, year, weights)
        mesh.refusal("--all", "--job", job)
        seen = len(mesh.log("waseca"))
        mesh.render(job, only=["hub"])
        assert "out of date" in mesh.refusal()
        mesh.render(job, only=["duluth", "morris"])
        until(lambda seen=seen: "waseca is out of date" in mesh.log("waseca")[seen:])
        until(lambda: "duluth is out" not in call(*mesh.operator("status")).err)
        until(lambda: "morris is out" not in call(*mesh.operator("status")).err)
        status = call(*mesh.operator("status"))
        assert (status.code, "site file of waseca is out of date" in status.err) == (4, True)
        for flags in ([], ["--all"], ["--all", "--job", job]):
            assert "site file of waseca is out of date" in mesh.refusal(*flags)
        counted.append(scrape(*mesh.memo("hub")["metrics"].split(":"))["barymesh_sent_bytes_total"])
        mesh.render(job)
        assert mesh.mean("--all", "--job", job) == true_mean(tmp_path, year, weights)
    assert counted == sorted(counted)
    assert load_result(tmp_path / "out").origin.question == mesh.job.question.identity

    # A bad file at a site that only calls out, while the answer is fetched from the hub.
    (tmp_path / "morris.csv").write_text("variety,year,yield\nTrebi,1932,much\n")
    until(lambda: "last good files" in mesh.log("morris"))
    mesh.mean()
    assert "morris: its own files cannot be used" in mesh.warnings
    assert "much" not in mesh.warnings


def test_neighbours_tell_which_site_is_out_of_date_without_the_coordinator_s_help(farms, tmp_path):
    mesh = farms(farm_job(tmp_path))
    job = mesh.job
    (tmp_path / "graph.json").write_text(graph_text(job.identity, job.names, job.edges))
    mesh.watch()
    assert mesh.mean("--all") == true_mean(tmp_path, 1931)
    later = farm_job(tmp_path, 1932)
    mesh.render(later, only=["hub", "duluth", "morris"], graph=False)
    until(lambda: "site file of waseca is out of date" in mesh.log("waseca"))
    status = call(*mesh.operator("status"))
    assert (status.code, "site file of waseca is out of date" in status.err) == (4, True)
    assert "out of date" in mesh.refusal("--all")
    mesh.render(later, graph=False)
    assert mesh.mean("--all", "--job", later) == true_mean(tmp_path, 1932)

    site = tmp_path / "morris.yaml"
    site.write_text(site.read_text().replace("weight: 1.0", "weight: 2.0"))
    assert mesh.mean("--all") == true_mean(tmp_path, 1932, (1, 2, 1))
    assert "morris has edited" in mesh.warnings
    assert "morris has edited" in refusal(*mesh.operator("result", "--job", later))


def test_rows_in_another_order_are_the_same_data_and_a_real_block_names_the_site(farms, tmp_path):
    mesh = farms(farm_job(tmp_path, allow_differences=False))
    mesh.watch()
    mean = mesh.mean("--all")
    table = tmp_path / "morris.csv"
    header, *rows = table.read_text().splitlines(keepends=True)
    mesh.kill("morris")
    table.write_text(header + "".join(reversed(rows)))
    mesh.agent("morris", "--watch", fault=QUICK)
    until(lambda: "the rows are in another order" in mesh.log("morris"))
    assert mesh.mean("--all") == pytest.approx(mean)

    table.write_text(header + "".join(rows) + "Trebi,1931,60.0\n")
    until(lambda: mesh.status("hub").phase == "blocked")
    status = call(*mesh.operator("status"))
    assert (status.code, "morris changed data or weight" in status.err) == (4, True)
    assert "delete the file `checkpoint`" in mesh.refusal()

    for name in mesh.job.names:
        mesh.kill(name)
        (tmp_path / name / "checkpoint").unlink()
    for name in mesh.job.names:
        mesh.agent(name, "--watch")
    assert mesh.mean("--all") == true_mean(tmp_path, 1931) != mean


@pytest.mark.parametrize("kind", typing.get_args(schema.MeasureSpec))
def test_every_key_of_a_measure_but_its_paths_is_part_of_the_request(kind):
    fields = msgspec.structs.fields(kind)

    def request(**keys):
        measure = kind(**{field.name: "one" for field in fields if field.required} | keys)
        return request_of(schema.AgentSpec(name="a", measure=measure))

    for field in fields:
        is_same = request(**{field.name: "two"}) == request(**{field.name: "three"})
        assert is_same == (field.name in ("path", "mask")), field.name


def test_only_the_order_of_whole_rows_is_no_change_of_data():
    rng = np.random.default_rng(0)
    points, weights = rng.integers(0, 5, (500, 3)), rng.random(500)
    keys, sexes = rng.integers(0, 2, 500), rng.choice(["f", "m"], 500)
    same, shuffled = np.arange(500), rng.permutation(500)

    def fingerprints(rows=same, weight_rows=same, sex_rows=same, names="xy", index=keys):
        shared = (points[rows], weights[weight_rows])
        covariates = {"sex": sexes[sex_rows]}
        tables = [
            Samples(*shared, covariates=covariates),
            Keyed.from_rows(list(names), index[rows], *shared, covariates=covariates),
        ]
        return {data_fingerprints(table)["rows"] for table in tables}

    assert fingerprints(shuffled, shuffled, shuffled, "yx", 1 - keys) == fingerprints()
    for part in ("rows", "weight_rows", "sex_rows"):
        assert not fingerprints(**{part: shuffled}) & fingerprints()


def test_under_masks_a_site_file_is_the_same_however_the_others_share_their_weight(tmp_path):
    texts = [load_job(farm_job(tmp_path, weights=w)).site_text(1) for w in ((1, 2, 5), (1, 4, 3))]
    assert texts[0] == texts[1]


@pytest.mark.parametrize(
    "job", sorted(ROOT.glob("examples/*/job.yaml")), ids=lambda p: p.parent.name
)
def test_a_site_file_as_written_does_not_count_as_edited(job, tmp_path):
    loaded = load_job(job)
    k = loaded.names.index(loaded.sites[0])
    (tmp_path / "site.yaml").write_text(loaded.site_text(k))
    site = load_site(tmp_path / "site.yaml")
    assert (site.assignment.is_edited, site.fingerprint()) == (False, loaded.fingerprint)
