"""Each site is given its own data, all of it, and nothing of the others'."""

import base64
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from barymesh.job.load import load_job, load_site
from barymesh_cli.deploy import stage
from tests.commandline import call, refusal
from tests.deploy.jobs import cohort_job, table_site, write_job
from tests.deploy.test_render import contents, objects


def deploy(target, job, *flags):
    ran = call("deploy", target, job, "--out", job.parent / "out", *flags)
    assert ran.code == 0, ran.err
    return ran


def mounted(target, job, name, monkeypatch):
    """The folder that the agent would find its site file in."""
    out = job.parent / "out"
    if target == "sites":
        return out / "agents" / name
    folder = job.parent / "volumes" / f"agent-{name}"
    folder.mkdir(parents=True, exist_ok=True)
    if target == "kubernetes":
        found = objects(out, "ConfigMap")[f"barymesh-agent-{name}"]
        (folder / "site.yaml").write_text(found["data"]["site.yaml"])
        for key, text in found.get("binaryData", {}).items():
            (folder / key).write_bytes(base64.b64decode(text))
        return folder
    setup = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]["setup"]
    for mount in setup["volumes"]:
        if isinstance(mount, dict) and mount["target"].startswith("/data/"):
            copy = job.parent / mount["target"][1:]
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(mount["source"], copy)
    monkeypatch.setattr("os.chown", lambda *_: None)
    stage.stage(
        out / "deploy/compose", job.parent / "data", folder.parent, job.parent / "authority"
    )
    return folder


def reads_the_same(job, k, folder):
    found = load_site(folder / "site.yaml").member
    wanted = load_job(job).member(k)
    assert found.weight == wanted.weight
    return found.measure.fingerprint() == wanted.measure.fingerprint()


@pytest.mark.parametrize("target", ["compose", "kubernetes", "sites"])
def test_cohorts_masks_and_relays_arrive(target, tmp_path, monkeypatch):
    job = cohort_job(tmp_path)
    deploy(target, job)
    for k, name in enumerate("ab"):
        folder = mounted(target, job, name, monkeypatch)
        assert reads_the_same(job, k, folder)
        assert len(list(folder.rglob("*.png"))) == 2
    relay = mounted(target, job, "hub", monkeypatch)
    assert load_site(relay / "site.yaml").member.measure is None


def test_no_image_of_a_site_with_a_claim_is_in_the_manifests(tmp_path):
    job = cohort_job(tmp_path)
    said = deploy("kubernetes", job, "--data-claim=a=first", "--data-claim=b=second").err
    assert "first that holds 1/t1.png and 2/t1.png" in said
    assert "second that holds b.png and mask.png" in said
    assert not any("binaryData" in each for each in objects(tmp_path / "out", "ConfigMap").values())
    assert "reads no data" in refusal("deploy", "kubernetes", job, "--out=x", "--data-claim=hub=c")


def test_a_pattern_whose_images_are_elsewhere_stays_a_pattern(tmp_path):
    job = cohort_job(tmp_path)
    scans = shutil.move(tmp_path / "scans", tmp_path / "elsewhere")
    assert "a must put its data at data/*/t1.png" in deploy("sites", job).err
    shutil.copytree(scans, tmp_path / "out/agents/a/data")
    shutil.move(scans, tmp_path / "scans")
    assert reads_the_same(job, 0, tmp_path / "out/agents/a")


def test_a_format_of_two_files_is_not_half_copied(tmp_path):
    import nibabel

    nibabel.Nifti1Pair(np.ones((3, 3, 3), np.float32), np.eye(4)).to_filename(tmp_path / "a.hdr")
    agents = [{"name": "a", "measure": {"kind": "image", "path": "a.hdr"}}]
    job = write_job(tmp_path, agents, support={"kind": "image", "shape": [3, 3, 3]})
    assert "a must put its data at data/a.hdr" in deploy("sites", job).err
    assert "pair of files" in call("deploy", "compose", job, "--out", tmp_path / "compose").err


def pooled_job(folder, name):
    table = pd.DataFrame({"site": [1, 2, 1, 2, 1, 2], "x": [1.125, 77.5, 2.25, 77.75, 3.5, 77.25]})
    if name.endswith(".xlsx"):
        table.to_excel(folder / name, index=False)
    elif name.endswith(".parquet"):
        table.to_parquet(folder / name)
    else:
        # Only the other site's rows show that the comma of 1,125 is a decimal mark.
        (folder / name).write_text("site;x\n1;1,125\n2;77,5\n1;2,250\n2;77,75\n", encoding="utf-16")
    (folder / name).chmod(0o600)
    measures = [{"kind": "samples", "path": name, "where": {"site": site}} for site in "12"]
    return write_job(
        folder, [{"name": n, "measure": m} for n, m in zip("ab", measures, strict=True)]
    )


@pytest.mark.parametrize("target", ["kubernetes", "sites"])
@pytest.mark.parametrize("name", ["all.csv", "all.xlsx", "all.parquet"])
def test_a_site_gets_only_its_own_rows_of_a_pooled_table(target, name, tmp_path, monkeypatch):
    job = pooled_job(tmp_path, name)
    deploy(target, job)
    folder = mounted(target, job, "a", monkeypatch)
    assert reads_the_same(job, 0, folder)
    [table] = folder.rglob("*all*")
    assert "77" not in table.read_text()
    assert target != "sites" or table.stat().st_mode & 0o777 == 0o600


def test_rows_that_would_read_differently_are_left_to_the_site(tmp_path):
    job = pooled_job(tmp_path, "other.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("barymesh_deploy.site_data._write_rows", lambda _, __, path: path.touch())
        assert "a must put its data at data/other.csv" in deploy("sites", job).err
    assert not [name for name in contents(tmp_path / "out") if name.endswith(".csv")]


def test_a_table_that_several_sites_get_whole_is_warned_of(tmp_path):
    first = table_site(tmp_path, "a", 0)
    job = write_job(tmp_path, [first, first | {"name": "b"}])
    assert "each gets all of it" in deploy("sites", job).err
