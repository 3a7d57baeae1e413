"""The site decides."""

import json

import numpy as np
import pytest

from barymesh import BarymeshWarning, InputError, load_result, transport
from barymesh.privacy.ledger import Ledger
from barymesh_federation import ask
from barymesh_federation.question import Question
from tests.federation.rig import SITES, assert_same, everything_in, id_of, write_rows
from tests.processes import until


def test_a_question_waits_for_approval_and_every_site_keeps_its_own_map(standing):
    standing.configure("b", approve="manual")
    where = {"group": "u"}
    question = standing.post(where=where)
    seen = {"a": "approved", "b": "not answered", "c": "approved"}
    until(lambda: standing.questions("ana")[question]["sites"] == seen)
    with pytest.raises(TimeoutError, match=r"Approved: a, c\. Not answered: b\."):
        standing.ask(where=where, wait=1.5)
    shown = standing.questions("b")[question]
    assert shown["state"] == "waiting"
    assert (
        shown["question"] == 'ana asks for the barycenter of "x" of "rows", where "group" is "u".'
    )
    assert not (standing.folder / "b/questions" / question / "work").exists()

    standing.decide("b", question)
    result = standing.ask(where=where)
    expected = standing.expected(where=where)
    assert id_of(result) == question
    assert result.masked
    assert_same(result, expected)
    rows = np.linspace(9, 12, 7)[:, None]
    for name in SITES:
        assert standing.ending_at(name, question).state == "answered"
        own = load_result(standing.questions(name)[question]["result"])
        np.testing.assert_allclose(transport(own, name, rows), transport(expected, name, rows))

    later = standing.post(where={"group": "v"})
    details = " ".join(standing.questions("b")[later]["details"])
    assert f'{question} asked a, b, c for "x" of "rows", where "group" is "u".' in details
    standing.decide("b", later, is_approved=False)
    with pytest.raises(InputError, match=r"it needs 3 sites, and 2 approved.*Declined: b\."):
        standing.ask(where={"group": "v"})


def test_neither_the_analyst_nor_the_hub_gets_anything_of_one_site(standing):
    table = standing.folder / "a/gaps.csv"
    table.write_text((standing.folder / "a/rows.csv").read_text() + ",1,u,1,1,1\n" * 7)
    standing.configure("a", {"rows": {"path": "gaps.csv", "columns": ["x"]}})
    result = standing.ask()
    assert "skipped 7 of 67 rows" in standing.ending_at("a", id_of(result)).note
    for own in result.agents.values():
        assert (own.site_map, own.weight, own.own_warnings, own.bytes_sent) == (None, None, (), 0)
    assert not result.origin.data_versions
    at_hub, at_analyst = everything_in(standing.hub.path), everything_in(standing.analyst)
    assert result.points.tobytes() in at_analyst
    assert result.points[:4].tobytes() not in at_hub
    assert not list(standing.hub.path.rglob("*.result"))
    assert b"skipped" not in at_hub + at_analyst
    until(lambda: not (standing.folder / "a/questions" / id_of(result) / "work").exists())


def job_of(support=(), measure=(), agent=(), **keys):
    measure = {"kind": "samples", "dataset": "rows", "columns": ["x"]} | dict(measure)
    measure = {key: value for key, value in measure.items() if value is not None}
    return {
        "support": {"kind": "free", "columns": ["x"]} | dict(support),
        "privacy": {"masked": True},
        "agents": [{"name": name, "measure": measure} | dict(agent) for name in SITES],
    } | keys


QUANTILES = {"kind": "quantiles", "columns": None, "column": "x", "level_column": "y"}
UNLISTED = "does not list the column 'secret'"
OVERREACHING = [
    (job_of(measure={"columns": ["secret"]}), UNLISTED),
    (job_of(measure={"columns": ["SECRET "]}), "does not list the column"),
    (job_of(measure={"where": {"secret": "777001"}}), UNLISTED),
    (job_of(measure={"weight_column": "secret"}), UNLISTED),
    (job_of(support={"by": ["secret"]}), UNLISTED),
    (job_of(support={"covariates": ["secret"]}), UNLISTED),
    (job_of(measure=QUANTILES | {"level_column": "secret"}), UNLISTED),
    (job_of(measure=QUANTILES | {"level_column": None}), "level_column: name what"),
    (job_of(support={"columns": ["secret"]}, measure={"columns": None}), "columns: name what"),
    (job_of(measure={"path": "rows.csv"}), "measure.path: a question cannot have this key"),
    (job_of(measure={"dataset": "../a/rows.csv"}), "lists no dataset"),
    (job_of(measure={"sheet": "other"}), "measure.sheet: a question cannot"),
    (job_of(measure={"a_later_key": "secret"}), "a_later_key: a question cannot"),
    (job_of(measure={"kind": "histogram", "columns": None, "column": "w"}), "as of kind histogram"),
    (job_of(measure={"kind": "image", "columns": None}), "as of kind image"),
    (job_of(measure={"kind": "gaussian"}), "kind: in a question it is one of"),
    (job_of() | {"support": {"kind": "points", "path": "rows.csv"}}, "support.path: a question"),
    (job_of(agent={"privacy": {"budget": 1e9}}), "privacy: a question cannot"),
    (job_of(privacy={"masked": True, "allow_differences": True}), "allow_differences: a question"),
    (job_of(privacy={"masked": False}), "allows only masked jobs"),
    (job_of(privacy={}), "allows only masked jobs"),
    (job_of(agents=job_of()["agents"][:2]), "agents are not the question's sites"),
    (job_of(tolerance="small"), "malformed"),
    ([], "write keys and values"),
]


def test_a_question_reaches_only_what_is_listed_whatever_keys_it_uses(standing):
    for job, reason in OVERREACHING:
        signed = standing.signed(job)
        standing.call("ana", lambda hub, signed=signed: hub.stub.Ask(signed))
        status = standing.ending_at("a", Question.verified(signed).id)
        assert (status.state, reason in status.reason) == ("refused", True), (job, status)


def test_too_few_rows_look_to_the_analyst_like_any_other_refusal(standing):
    standing.configure("c", min_rows=31)
    with pytest.raises(InputError, match=r"Declined: c\. A site") as raised:
        standing.ask(where={"group": "v"})
    assert "rows" not in str(raised.value)
    question = str(raised.value).split()[1]
    assert "fewer than 31 rows" in standing.ending_at("c", question).note


def test_weights_cannot_single_out_a_row(standing):
    lines = "".join(f"{k},{1000 if k == 3 else 1}\n" for k in range(40))
    (standing.folder / "c/heavy.csv").write_text("x,w\n" + lines)
    standing.configure("c", {"rows": {"path": "heavy.csv", "columns": ["x", "w"]}})
    measure = {"kind": "samples", "dataset": "rows", "columns": ["x"], "weight_column": "w"}
    with pytest.raises(InputError, match=r"Declined: c\."):
        standing.ask_job({"support": {"kind": "free"}, "measure": measure})


def test_a_question_that_treats_sites_unlike_is_never_approved_by_policy(standing):
    job = job_of()
    job["agents"][0]["weight"] = 1000
    with pytest.raises(TimeoutError, match="Not answered: a, b, c") as raised:
        standing.ask_job(job, wait=1.5)
    question = str(raised.value).split()[1]
    until(lambda: "may single one out" in standing.log("a"))
    assert "a has weight 1000" in " ".join(standing.questions("a")[question]["details"])
    for name in SITES:
        standing.decide(name, question, is_approved=False)


def test_a_faulty_node_yaml_holds_questions_until_it_is_mended(standing):
    (standing.folder / "a/node.yaml").write_text("policy: {aprove: manual}\n")
    question = standing.post(columns=["y"])
    until(lambda: f"{question}: it waits until node.yaml is mended" in standing.log("a"))
    assert "Did you mean approve?" in standing.log("a")
    standing.configure("a")
    assert id_of(standing.ask(columns="y")) == question


@pytest.mark.slow
def test_a_question_only_tightens_epsilon_and_one_ledger_covers_a_dataset(standing):
    for k, name in enumerate(SITES):
        write_rows(standing.folder / name / "many.csv", k, 2000)
        many = {"many": {"path": "many.csv", "columns": ["x", "w", "group"]}}
        standing.configure(name, many, epsilon=1, budget=2.5)
    ledger = Ledger(standing.folder / "b/ledgers/many")
    first = standing.ask("many", epsilon=8)
    assert (first.privacy["epsilon"], ledger.spent()) == (1, 1)
    assert first.mean()[0] == pytest.approx(11, abs=0.5)
    assert_same(standing.ask("many"), first)
    assert ledger.spent() == 1
    # These two filters pick the same rows, which equal noise would give away.
    for name in SITES:
        path = standing.folder / name / "many.csv"
        path.write_text(path.read_text().replace(",v,", ",u,").replace(",rare,", ",u,"))
    assert standing.ask("many", where={"group": "u"}).mean() != first.mean()
    assert standing.ask("many", where={"w": 1}, epsilon=0.5).privacy["epsilon"] == 0.5
    assert ledger.spent() == 2.5
    with pytest.raises(InputError, match=r"Declined: a, b, c\."):
        standing.ask("many", where={"w": 2})
    assert ledger.spent() == 2.5
    assert "budget" in standing.log("b")


@pytest.mark.slow
def test_members_come_and_go(federation):
    federation.stand()
    assert_same(federation.ask(), federation.expected())
    assert "differ by one person" in federation.log("a")

    federation.add_site("d", 3)
    federation.start_node("d")
    question = federation.post()
    until(lambda: all("not yet accepted the key of d" in federation.log(n) for n in SITES))
    assert "(new to this site)" in json.dumps(federation.questions("a")[question])
    for name in SITES:
        federation.decide(name, question)
    assert_same(federation.ask(), federation.expected("abcd"))

    # Its key is accepted now. It lacks these rows, and the others answer without it.
    federation.configure("d", min_rows=31)
    with pytest.warns(BarymeshWarning, match="leaves out these sites: d"):
        result = ask(federation.analyst, "rows", "x", where={"group": "u"}, wait=120)
    assert_same(result, federation.expected(where={"group": "u"}))

    # A site that does not answer is waited for only as long as the analyst says.
    federation.configure("d", approve="manual")
    question = federation.post(columns=["y"])
    until(
        lambda: list(federation.questions("ana")[question]["sites"].values()).count("approved") == 3
    )
    assert federation.ask(columns="y", wait=2).absent == ("d",)
    assert federation.ending_at("d", question).state == "left out"

    federation.hub.revoke("b")
    assert federation.processes["b"].wait(60) == 2
    assert "b has been revoked" in federation.log("b")
    federation.configure("d")
    assert_same(federation.ask(), federation.expected("acd"))

    # Whoever runs the hub gives the name to another key.
    federation.add_site("b", 1, folder="other")
    federation.start_node("other")
    with pytest.warns(BarymeshWarning, match="b has a new key"), pytest.raises(TimeoutError):
        ask(federation.analyst, "rows", "age", wait=3)
    until(lambda: "not yet accepted the key of b" in federation.log("a"))
    [shown] = [item for item in federation.questions("a").values() if item["state"] == "waiting"]
    assert "NOT THE KEY THAT THIS SITE ACCEPTED" in " ".join(shown["details"])
