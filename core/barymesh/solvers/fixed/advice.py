"""Warnings about a job on a fixed support that will run, but perhaps not as the user meant."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from barymesh.arrays import Array
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.problem import Member
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.solvers.fixed.blur import FREE, Sketch, of_blur
from barymesh.solvers.fixed.detail import FineDetail

_DRAWS = 512
_NO_WEIGHT = 1e-300
_SHARE_OUTSIDE = 0.02
_FINEST = 20
"""γ may be this many times below the default."""
_HIDING, _HIDING_ONE_SITE = 1.5, 3.0
"""How many times the data's standard deviation the blur may be. One site may be the narrow one."""
_MOST_EIGENVALUES = 1500
_ATTAINABLE = 1e-3
"""At tighter tolerances, a run with a fixed batch ends as unconverged and says so."""


def review(
    support: Support, settings: Settings, members: Iterable[Member], one_site: bool
) -> list[str]:
    """At most one warning of each kind. One member's data is held at a time."""
    outside, spreads, weights = {}, [], []
    sketches = []
    names = None
    has_places = support.given_costs is None
    is_far = support.far_outside(settings.gamma)
    # Masses on the support cannot be narrower than its spacing, and that is no fault of γ.
    least = 2 * math.sqrt(support.squared_spacing()) if has_places else 0.0
    detail = FineDetail(support, settings)
    for member in members:
        detail.see(member)
        if not has_places or member.measure is None:
            continue
        weights.append(member.weight or _NO_WEIGHT)
        if isinstance(member.measure, Histogram):
            masses = member.measure.masses.reshape(support.shape)
            spreads.append(np.maximum(support.own_spread(masses), least))
            continue
        if isinstance(member.measure, Samples):
            sketches.append(Sketch.of(member.measure))
            names = names or member.measure.names
        places, masses = _representative_points(member.measure, support)
        varies = np.ptp(places, axis=0) > 0
        spreads.append(np.where(varies, support.spread(places, masses), least))
        if (share := float(masses @ is_far(places))) > _SHARE_OUTSIDE:
            outside[member.name] = share
    notes = [*_of_outside(support, outside), *_of_gamma(support, settings), *_of_batch(settings)]
    notes += detail.notes()
    if not spreads:
        return notes
    shares = np.divide(weights, max(weights))
    hiding = []
    if settings.debias is not True:
        spread = np.average(spreads, axis=0, weights=shares)
        hiding = list(_of_hiding(support, settings.gamma, spread, one_site, names))
    is_table = len(sketches) == len(spreads) and not support.is_circular
    if is_table and hiding:
        hiding[0] += f" {FREE}"
    elif is_table and (width := support.blur(settings.gamma)) is not None:
        # Debiased or not, an answer is no finer than the support's points.
        steps = np.broadcast_to(support.point_spacing or least / 2, support.dimension)
        widths = np.maximum(0 if settings.debias else width, steps / math.sqrt(12))
        columns = names or support.coordinate_names()
        hiding = list(of_blur(sketches, shares, widths, columns, 3 if one_site else 1))
    return notes + hiding


def _representative_points(measure: Measure, support: Support) -> tuple[Array, Array]:
    """Places and their masses, enough to judge a share or a spread by."""
    if isinstance(measure, Samples):
        return measure.points, measure.masses
    draws = measure.draw(support, np.random.default_rng(0), _DRAWS)
    return draws, np.full(_DRAWS, 1 / _DRAWS)


def _of_outside(support: Support, shares: dict[str, float]) -> Iterator[str]:
    if not shares:
        return
    worst = max(shares, key=shares.__getitem__)
    more = len(shares) - 1
    others = f", as does some of {more:,} more agent{'s' if more > 1 else ''}" if more else ""
    where, remedy = support.outside_advice()
    yield f"{shares[worst]:.0%} of the mass of {worst} lies {where}{others}. {remedy}"


def _of_gamma(support: Support, settings: Settings) -> Iterator[str]:
    gamma, default = settings.gamma, support.default_gamma()
    if support.point_spacing and support.size > 1 and gamma < default / _FINEST:
        yield (
            f"gamma {gamma:g} is too small for the support's spacing: the run will be slow and "
            f"the answer jagged. Raise it to about {default:.2g}, or use more points."
        )
    if support.blur(gamma) is None and gamma > default and support.size > 1:
        costs = support.costs(support.sources_at([0, support.size // 2]))
        if gamma > (span := float(np.ptp(costs))):
            yield (
                f"gamma {gamma:g} hides the data, since costs differ by only about {span:.2g}. "
                f"Lower it to about {default:.2g}."
            )
    matrix = support.given_costs
    if settings.debias is True and matrix is not None and len(matrix) <= _MOST_EIGENVALUES:
        values = np.linalg.eigvalsh(np.exp((matrix.min() - matrix) / gamma))
        if values[0] < -1e-3 * values[-1]:
            yield (
                "debias needs exp(−cost/gamma) to be positive definite, and with this cost matrix "
                "it is not, so the answer may be wrong. Lower gamma, or drop debias."
            )


def _of_batch(settings: Settings) -> Iterator[str]:
    is_fixed = settings.epsilon is None and settings.batch != "exact"
    if settings.method == "accelerated" and is_fixed and settings.tolerance >= _ATTAINABLE:
        yield (
            "a fixed batch leaves a bias that the stop rule cannot see, so the error may be "
            "several times the tolerance. Use epsilon, or batch: exact."
        )


def _of_hiding(
    support: Support, gamma: float, spread: Array, one_site: bool, names: Sequence[str] | None
) -> Iterator[str]:
    width, k = support.blur(gamma), int(np.argmin(spread))
    if width is None or not width > (_HIDING_ONE_SITE if one_site else _HIDING) * spread[k] > 0:
        return
    suited = 2 * (spread[k] / 4) ** 2
    remedy = f"Lower it to about {max(suited, support.default_gamma()):.2g}."
    if spread.max() > 10 * spread[k] and spread.max() > width:
        remedy = "Rescale the coordinates to similar spreads."
    elif support.default_gamma() > 16 * suited:
        remedy = f"Lower it to about {suited:.2g}, on a support with points closer together."
    along = f" along coordinate {k + 1}" if len(spread) > 1 else ""
    if names:
        along = f' in "{names[k]:.60}"'
    yield (
        f"gamma {gamma:g} hides the data: it blurs by {width:.2g}, and the data's standard "
        f"deviation{along} is about {spread[k]:.2g}. {remedy}"
    )
