from functools import partial

import numpy as np
import pytest

from barymesh import Grid, Points
from barymesh.model.graphs import named_edges
from barymesh.model.routes import choose_route, is_stiff

LINE = Grid((0, 999, 1000))
SCATTERED = Points(np.random.default_rng(0).random(200))


def route(graph, weights, method="sinkhorn", choice="auto", support=LINE):
    pulls = {f"s{k}": weight for k, weight in enumerate(weights)}
    edges = named_edges(graph, list(pulls))
    stiff = partial(is_stiff, support, support.default_gamma())
    return choose_route(choice, method, pulls, edges, needs_sums=False, prefers_sums=stiff)


@pytest.mark.parametrize(
    ("graph", "weights"),
    [
        ("star", [1, 1000, 1000]),
        ("star", [1] * 40),
        ("star", [1] * 1000),
        ("path", [50, 50, 1, 50, 50]),
        ("cycle", [1000, 1, 1, 1000, 1, 1]),
    ],
)
def test_a_bottleneck_goes_to_sums_unless_the_job_says_otherwise(graph, weights):
    assert route(graph, weights) == "tree"
    assert route(graph, weights, choice="edges") == "edges"
    assert route(graph, weights, method="accelerated") == "edges"


@pytest.mark.parametrize(
    ("graph", "weights"),
    [
        ("star", [1] * 10),
        ("star", [1000, 1, 1]),
        ("path", [1, 1000]),
        ("path", [1] * 60),
        ("cycle", [1, 2] * 30),
        ("random_regular", [1] * 500),
    ],
)
def test_other_graphs_stay_on_the_edges(graph, weights):
    assert route(graph, weights) == "edges"


def test_scattered_points_with_a_small_gamma_go_to_sums():
    assert route("path", [1, 1], support=SCATTERED) == "tree"


def test_a_site_file_without_a_route_means_the_edges():
    assert route("path", [1], support=SCATTERED) == "edges"
