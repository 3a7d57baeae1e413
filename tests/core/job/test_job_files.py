import shutil

import numpy as np
import pytest

from barymesh import BarymeshWarning, InputError
from barymesh.job.load import load_job, load_site
from barymesh.limits import MAX_JOB_BYTES
from tests.known import ROUNDS, case

JOB = """\
support: {kind: grid, axes: [{start: -5, stop: 5, points: 50}]}
gamma: 0.25
tolerance: 1e-3
graph:
  kind: edges
  edges: [[no, 01]]
agents:
  - name: no
    measure: {kind: gaussian, mean: -1, std: .5}
  - name: 01
    weight: 2
    measure:
      kind: histogram
      path: données/h 1.npy
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "données").mkdir()
    arrays = {
        "h 1": np.arange(50),
        "negative": np.arange(50) - 1,
        "nan": np.full(50, np.nan),
        "zero": np.zeros(50),
        "short": np.ones(49),
    }
    for name, array in arrays.items():
        np.save(tmp_path / f"données/{name}.npy", array)

    def contents(text):
        (tmp_path / "job.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        problem = load_job(tmp_path / "job.yaml").problem()
        members = [(m.name, m.weight, m.measure.fingerprint()) for m in problem.members]
        return problem.support.fingerprint(), problem.settings, members, problem.edges

    return contents


def test_scalars_take_the_type_of_their_key(read):
    _, settings, members, edges = read(JOB)
    assert (settings.tolerance, settings.gamma, edges) == (0.001, 0.25, (("01", "no"),))
    assert [member[:2] for member in members] == [("no", 1), ("01", 2)]


@pytest.mark.parametrize(
    "text",
    [
        JOB.encode("utf-8-sig"),
        JOB.encode("utf-16"),
        JOB.encode("utf-16-be"),
        JOB.replace("\n", "\r\n"),
        JOB.replace("\n", "\r"),
        JOB.replace("\n", " \t\n\n"),
        JOB.replace("\n  ", "\n\u00a0\u00a0"),
        JOB.replace(": ", ":\u00a0"),
        f"# A title\n---\n{JOB}...\n",
        JOB.replace("gamma:", "Gamma :").replace("kind: grid", "KIND: Grid"),
        JOB.replace("0.25", "0,25"),
        JOB.replace("0.25", "'2.5E-1'").replace("points: 50", "points: 5e1"),
        JOB.replace("-5", "\u22125"),
        JOB.replace("données/", "données\\"),
        JOB.replace("données", "donne\u0301es"),
        JOB.replace("name: no", "name: \u201cno\u201d"),
        JOB.replace("mean: -1", "<<: {mean: -1, std: 9}"),
        JOB + "version: 1\nbatch:\nepsilon: null\ndebias: No\n",
    ],
    ids=lambda _: "",
)
def test_as_people_save_it(read, text):
    assert read(text) == read(JOB)


def test_a_legacy_code_page_is_read_with_a_warning(read):
    with pytest.warns(BarymeshWarning):
        assert read(JOB.encode("cp1252")) == read(JOB)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("gamma:", "gama:", "gama: unknown key. Did you mean gamma?"),
        ("std:", "colour:", "agents[0].measure.colour: unknown key. The keys here are mean, std"),
        (", std: .5", "", "agents[0].measure.std: this key is missing"),
        ("std: .5", "std: 1,5", "write decimals with a point"),
        ("0.25", "0", "gamma: found '0'. Write a number above 0"),
        ("0.25", ".nan", "gamma: found '.nan'"),
        ("0.25", "inf", "gamma: found 'inf'"),
        ("0.25", "1,000", "with a decimal point and no thousands separator"),
        ("0.25", "0.25\ngamma: 1", "line 3: the key 'gamma' is repeated"),
        ("0.25", "0.25\nGamma: 1", "Gamma: this key is repeated"),
        ("0.25", "0.25\nversion: 2", "version: 2 is newer"),
        ("0.25", "0.25\nbatch: 5\nepsilon: 1", "batch: epsilon sets the batch size too"),
        ("0.25", "0.25\nmethod: fast", "method: found 'fast'. Write one of"),
        ("points: 50", "points: 2.5", "support.axes[0].points: found '2.5'. Write a whole number"),
        ("points: 50", "points: 1e12", "support: the support has 1,000,000,000,000 points"),
        ("stop: 5", "stop: -6", "support: an axis runs from -5.0 to -6.0"),
        ("kind: gaussian", "kind: normal", "agents[0].measure.kind: found 'normal'"),
        ("mean: -1", "mean: [1, 2]", "agents[0].measure: mean has 2 values"),
        ("gaussian, mean: -1, std", "von_mises, mean: 1, kappa", "lives on a circle"),
        ("weight: 2", "weight: -2", "agents[1].weight: found '-2'"),
        ("name: 01", "name: NO", "agents[1].name: 'NO' is taken by agents[0]"),
        ("name: 01", "name: ../x", "agents[1].name: '../x' is not a safe name"),
        ("name: 01", 'name: "a\\n"', "is not a safe name"),
        ("[[no, 01]]", "[]", "graph: it is disconnected: no path leads from no to 01"),
        ("[[no, 01]]", "[[no, 1]]", "graph.edges[0]: there is no agent '1'"),
        ("[[no, 01]]", "[[no, no]]", "graph.edges[0]: ['no', 'no'] is no edge"),
        ("h 1", "absent", "agents[1].measure: "),
        ("h 1", "negative", "agents[1].measure: negative.npy: masses: some are negative"),
        ("h 1", "nan", "agents[1].measure: nan.npy"),
        ("h 1", "zero", "zero.npy: masses: all are zero"),
        ("h 1", "short", "short.npy: the masses have shape (49,) and the support (50,)"),
        ("  kind: edges", "\tkind: edges", "YAML does not indent with tabs"),
        ("données/h 1.npy", '"C:\\Users\\h.npy"', "Write paths with / or in single quotes"),
        ("[[no, 01]]", "[[no, 01]", "Check the indentation, brackets and quotes"),
        (JOB, "", "is empty"),
        (JOB, f"```yaml\n{JOB}```", "Remove the ``` lines"),
        (JOB, "just words", "Write keys and values"),
        (JOB, f"{JOB}---\n{JOB}", "several documents"),
        ("0.25", "!!python/object/apply:os.getpid []", "gamma: found a list"),
        ("0.25", "[" * 20 + "]" * 20, "nested over 16 deep"),
        ("0.25", "[" * 100_000, "nest"),
        ("0.25", "&a [*a]", "*a is not defined above"),
        (
            "gamma: 0.25",
            "a0: &a0 [x]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12)),
            "over 4,000,000 values",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_the_file_the_field_and_the_remedy(read, old, new, complaint):
    assert old in JOB
    with pytest.raises(InputError) as caught:
        read(JOB.replace(old, new))
    assert "job.yaml" in str(caught.value)
    assert complaint in str(caught.value)
    assert "\n" not in str(caught.value)


def test_oversized_jobs_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match=r"job\.yaml"):
        read(JOB + "#" * MAX_JOB_BYTES)
    head = JOB[: JOB.index("graph:")] + "graph: complete\nagents:\n"
    agents = [f"- {{name: a{k}, measure: {{kind: image, path: x}}}}\n" for k in range(1500)]
    with pytest.raises(InputError, match="over 1,000,000 edges"):
        read(head + "".join(agents))
    monkeypatch.setattr("barymesh.model.problem.MAX_AGENTS", 1000)
    with pytest.raises(InputError, match="there are 1,500"):
        read(head + "".join(agents))


@pytest.mark.parametrize(
    ("graph", "degrees"),
    [
        ("cycle", [2] * 8),
        ("path", [1, *[2] * 6, 1]),
        ("star", [7, *[1] * 7]),
        ("complete", [7] * 8),
        ("{kind: random_regular, degree: 3}", [3] * 8),
        ("{kind: erdos_renyi, probability: 1}", [7] * 8),
        ("", [4] * 8),
    ],
)
def test_graphs(read, graph, degrees):
    agents = [f"- {{name: a{k}, measure: {{kind: gaussian, mean: 0, std: 1}}}}\n" for k in range(8)]
    *_, edges = read(JOB[: JOB.index("graph:")] + f"graph: {graph}\nagents:\n" + "".join(agents))
    assert [sum(f"a{k}" in edge for edge in edges) for k in range(8)] == degrees


def test_the_default_gamma_follows_the_spacing(read):
    assert read(JOB.replace("gamma: 0.25\n", ""))[1].gamma == pytest.approx(2 * (10 / 49) ** 2)


@pytest.mark.parametrize("name", ROUNDS)
def test_a_site_file_holds_its_own_share_and_no_more(name, tmp_path):
    job = load_job(case(name) / "job.yaml")
    text = job.site_text(1, lambda role, path: shutil.copy(path, tmp_path) and path.name)
    (tmp_path / "site.yaml").write_text(text)
    site = load_site(tmp_path / "site.yaml")
    assert (site.settings, site.support.fingerprint()) == (job.settings, job.support.fingerprint())
    assert site.member.measure.fingerprint() == job.member(1).measure.fingerprint()
    assert site.member.weight == job.member(1).weight
    assert "agent-0" not in text
