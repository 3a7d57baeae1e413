"""What Prometheus is told is fit for its rules."""

from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from barymesh import load_result
from tests.agent.test_epochs import table_job
from tests.agent.test_real_networks import scrape
from tests.processes import Rig, until

FLAGS = ("--stay", "--metrics", "127.0.0.1:0")


def metrics(mesh, name):
    return scrape(*mesh.memo(name)["metrics"].split(":"))


def test_counters_start_from_zero_after_a_restore(make_mesh):
    mesh = make_mesh()
    mesh.start(*FLAGS, b="at_round(20, die)")
    mesh.wait("b")
    mesh.kill("a")
    mesh.agent("a", *FLAGS)
    until(lambda: mesh.status("a").round > 0)
    values = metrics(mesh, "a")
    for name in ("sent_bytes", "received_bytes", "compute_seconds", "wait_seconds"):
        assert values[f"barymesh_{name}_total"] == 0
    assert mesh.status("a").bytes_sent > 0


@pytest.mark.slow
def test_a_free_support_shows_how_far_it_is_from_its_tolerance(tmp_path):
    job = table_job(tmp_path, {"a": 10, "b": 14}, support="free")
    for name, rows in (("a", "1,2\n2,1\n4,7\n5,3\n"), ("b", "0,9\n3,1\n8,2\n9,9\n")):
        (tmp_path / f"{name}.csv").write_text("x,y\n" + rows)
    with Rig(job, tmp_path) as mesh:
        mesh.start(*FLAGS)
        until(lambda: mesh.status("a").phase == "converged")
        with build_opener(ProxyHandler({})).open(f"http://{mesh.memo('a')['metrics']}") as page:
            families = text_string_to_metric_families(page.read().decode())
        [curve] = (f.samples for f in families if f.name == "barymesh_history_disagreement")
        values = metrics(mesh, "a")
    result = load_result(tmp_path / "a/result")
    history = result.history
    assert values["barymesh_misfit"] == result.fit.misfit
    assert values["barymesh_caveats"] == len(result.findings.caveats)
    assert [sample.value for sample in curve] == [check.error for check in history]
    assert curve[0].value > mesh.job.settings.tolerance >= curve[-1].value
