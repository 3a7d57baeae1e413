"""Why a run on a fixed support has not converged, and what to do about it."""

from barymesh.model import routes
from barymesh.results.result import RunResult

_FINEST_TOLERANCE = 1e-12
_UNEVEN = 10.0
"""Weights that differ by this factor are named as what slows the graph."""

_SMALL_GAMMA = 4.0
"""A γ this many times below the default is named as what slows the run."""


def shortfall(result: RunResult) -> str:
    """What is left, why that is likely to be, and what to do."""
    last = result.history[-1]
    if last.residual <= last.disagreement:
        gap = f"agents differ by up to {last.disagreement:.2g}"
    elif result.method != "sinkhorn":
        gap = f"sampling noise is about {last.residual:.2g}"
    elif result.debias is True:
        return _of_exact_debiasing(result)
    elif result.debias:
        gap = f"the answer has still to move about {last.residual:.2g}"
    elif result.tolerance < _FINEST_TOLERANCE or result.route == "tree":
        gap = f"rounding is about {last.residual:.2g}"
    else:
        gap = f"the images within a site differ by about {last.residual:.2g}"
    remedy = "Raise max_rounds, gamma or the tolerance."
    if result.method == "sinkhorn":
        remedy = _likely_cause(result) or f"{_progress(result)} {remedy}"
    return f"{gap} in L1, and the tolerance is {result.tolerance:g}. {remedy}"


def _of_exact_debiasing(result: RunResult) -> str:
    # The residual is how far d has moved of late. What is left can be many times that.
    remedy = "Raise max_rounds"
    if result.gamma > 1.5 * (default := result.support.default_gamma()):
        remedy = f"Lower gamma to about {default:.2g}"
    return (
        "debiasing has still to move, and how far cannot be told: detail finer than the blur "
        f"comes back very slowly. {remedy}, or use debias: smooth, which settles quickly."
    )


def _likely_cause(result: RunResult) -> str | None:
    support, gamma = result.support, result.gamma
    if result.tolerance < _FINEST_TOLERANCE:
        return (
            f"The likely cause is rounding. Raise the tolerance to {_FINEST_TOLERANCE:g} or more."
        )
    if result.route == "edges" and (cause := _slow_edges(result)):
        return f"The likely cause is {cause}. Use route: tree, or raise max_rounds."
    if gamma * _SMALL_GAMMA < (default := support.default_gamma()):
        return (
            f"The likely cause is that gamma is small for the support's spacing. Raise it to about "
            f"{default:.2g}, or raise max_rounds."
        )
    if routes.is_stiff(support, gamma):
        return (
            f"The likely cause is that costs reach {routes.largest_cost(support) / gamma:.1g} "
            f"times gamma. {'Use route: tree, or raise' if result.route == 'edges' else 'Raise'} "
            "gamma or max_rounds."
        )
    if result.debias is True:
        return "The likely cause is debias: true. Use debias: smooth, or raise max_rounds."
    return None


def _slow_edges(result: RunResult) -> str | None:
    weights = {name: agent.weight or 0.0 for name, agent in result.agents.items()}
    # One agent's own result has only the edges at it, and no other agent's weight.
    is_whole = result.edges and weights.keys() == {name for edge in result.edges for name in edge}
    if not is_whole or not routes.is_slow_graph(weights, result.edges):
        return None
    if (ratio := max(weights.values()) / min(weights.values())) >= _UNEVEN:
        return f"that weights differ by {ratio:,.0f} to 1, and light agents pass little on"
    return "a bottleneck in the graph, such as the hub of a large star"


def _progress(result: RunResult) -> str:
    errors = [check.error for check in result.history]
    if len(errors) > 8 and errors[-1] > min(errors[: len(errors) // 2]) / 2:
        return "Progress had become slow, as it does where mass has far to go beside the blur."
    return "The likely cause is too few rounds."
