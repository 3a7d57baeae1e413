"""The commands' output and exit codes. tests/test_tutorial.py runs their usual course."""

import json
import subprocess
import sys

import pytest

from barymesh_cli import standing as commands
from barymesh_cli.main import run as main
from barymesh_federation.tokens import Token
from tests.federation.rig import run


@pytest.fixture
def barymesh(standing, capsys, monkeypatch):
    """Runs a command in this process, in the federation's folder. Gives its code and output."""
    monkeypatch.chdir(standing.folder)
    monkeypatch.setattr(commands, "asyncio", type("OneLoop", (), {"run": run}))

    def command(line):
        code = main(line.split(" "))
        return code, *capsys.readouterr()

    return command


def test_a_token_stands_alone_on_standard_output(barymesh, standing):
    code, out, err = barymesh("invite hub guest")
    assert (code, err, out.count("\n")) == (0, "", 1)
    assert Token.parse(out).address == standing.address
    assert barymesh("revoke hub guest")[0] == 0


def test_an_open_question_is_listed_shown_as_text_and_withdrawn(barymesh, standing):
    standing.configure("a", approve="manual")
    code, _, err = barymesh('ask ana rows --columns x --where group=\x1b[2J"u --out out --wait 1')
    assert (code, "Not answered: a" in err, "It stays open" in err) == (4, True, True)
    question = json.loads(barymesh("questions ana --json")[1])[-1]
    assert question["state"] == "waiting"
    shown = barymesh("questions a")[1]
    assert r'where "group" is "\u001b[2J\"u".' in shown
    assert "The hub cannot read it" in shown
    assert barymesh(f"decline ana {question['id']}")[0] == 0
    assert standing.ending_at("a", question["id"]).note == "its analyst withdrew it"
    code, _, err = barymesh(f"approve a {question['id']}")
    assert (code, "is closed here" in err) == (2, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ask a rows --columns x --out out", "only an analyst asks"),
        ("ask ana rows --out out", "say what to ask"),
        ("ask ana rows --job j.yaml --out out", "Drop DATASET"),
        ("ask ana rows --columns x --where year --out out", "Write COLUMN=TEXT"),
        ("ask ana rows --columns x --by group --epsilon 1 --out out", "support.keys"),
        ("node ana", "only a site holds data"),
        ("approve ana 000000000000", "only a site holds data"),
        ("approve a ../../b", "there is no question"),
        ("questions nowhere", "not a member's folder"),
        ("invite hub ../a", "will not do"),
        ("revoke hub nobody", "is not a member"),
        ("join nonsense --out out", "not a whole token"),
        ("node a", "a node is running on a already"),
        ("hub hub", "in use by another hub"),
        ("hub new", "--address is missing"),
        ("hub new --address 0.0.0.0:443", "members cannot call"),
    ],
)
def test_bad_input_gets_one_line(barymesh, standing, monkeypatch, line, message):
    monkeypatch.setattr("barymesh_cli.console.start_logging", lambda _: None)
    code, out, err = barymesh(line)
    assert (code, out, err.count("\n"), message in err) == (2, "", 1, True), err
    assert not (standing.folder / "out").exists()
    assert not (standing.folder / "new").exists()


def test_the_hub_loads_no_mathematics():
    code = "import sys, barymesh_cli.commands.hub; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
