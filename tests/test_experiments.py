"""The experiments in quick mode, and the honesty of what they record."""

from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

from barymesh.simulation import solve
from experiments import problems, tracing
from experiments.__main__ import EXPERIMENTS, main
from tests.known import ROOT, ROUNDS, l1

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_quick_mode_makes_every_figure_of_the_docs(name, tmp_path):
    main([name, "--quick", "--out", str(tmp_path)])
    made = sorted(path.name for path in tmp_path.iterdir() if path.suffix in (".png", ".gif"))
    assert made == sorted(path.name for path in (ROOT / "docs/figures").glob(f"{name}.*"))
    for figure in made:
        with Image.open(tmp_path / figure) as image:
            assert np.asarray(image.convert("L")).std() > 10
            assert (image.n_frames > 1) == figure.endswith(".gif")
    with np.load(tmp_path / f"{name}.npz") as numbers:
        assert all(np.isfinite(values).all() for values in numbers.values())
        if name == "scale":
            assert numbers["error"] < 1e-3
            assert 2e7 < numbers["peak"] < 2e8
        if name == "rounds":
            for case in ("gaussians-10", "digits-10"):
                *earlier, last = numbers[f"{case}.default method.error"]
                assert last <= 1e-3 < min(earlier)
                assert len(earlier) < ROUNDS[case]


@pytest.mark.parametrize("method", ["sinkhorn", "accelerated"])
def test_a_recorded_round_is_what_a_run_of_that_length_returns(method):
    problem, answer = problems.case("unequal-weights")
    problem = problems.changed(problem, method=method, max_rounds=5)
    run = tracing.trace(problem, answer, shown=2)
    assert run["round"].tolist() == [1, 2, 3, 4, 5]
    assert all(a != b for a, b in pairwise(run["error"]))
    for k in range(5):
        result = solve(problems.changed(problem, max_rounds=k + 1))
        errors = [l1(agent.estimate, answer) for agent in result.agents.values()]
        assert run["error"][k] == pytest.approx(max(errors), abs=1e-6)
        assert run["dual"][k] == pytest.approx(result.history[-1].dual_value)
        assert run["consensus"][k] == pytest.approx(result.consensus)


def test_the_centralised_solver_of_the_digits_experiments():
    problem, answer = problems.case("digits-10")
    assert l1(problems.centralised(problem), answer) < 1e-5


def test_redrawing_needs_saved_numbers_and_measures_nothing(tmp_path, capsys, monkeypatch):
    command = ["von-mises", "--quick", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--redraw"])
    assert "without --redraw first" in capsys.readouterr().err
    main(command)
    (tmp_path / "von-mises.png").unlink()
    monkeypatch.setitem(EXPERIMENTS, "von-mises", (None, EXPERIMENTS["von-mises"][1]))
    main([*command, "--redraw"])
    assert (tmp_path / "von-mises.png").exists()
