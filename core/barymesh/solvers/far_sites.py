"""When a site counts as far from the others, and what is said of it, on every support.

The usual cause is a wrong unit. The site itself is told in full. Everyone else learns only how
many such sites there are.
"""

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Mask

LEAST_SITES = 3
"""Of two sites that differ, neither is the odd one."""
_SPREADS = 3.0
_TYPICAL_DISTANCES = 4.0


def is_far(distance: ArrayLike, typical_distance: ArrayLike, spread: ArrayLike) -> Mask:
    """Whether a site at this distance from the sites' centre is far from the others.

    `typical_distance` is about the median of the sites' distances, and `spread` is a typical
    site's standard deviation. A few far sites must not be able to inflate either, nor to move
    the centre. Nothing is far where the spread is 0.
    """
    spread = np.asarray(spread)
    limit = np.maximum(_SPREADS * spread, _TYPICAL_DISTANCES * np.asarray(typical_distance))
    return np.asarray((np.asarray(distance) > limit) & (spread > 0))


def own_warning(name: str, spreads: float, where: str = "") -> str:
    """For the far site alone. `where` is empty, or names a part of its data, as "in column 'x'"."""
    place = f" {where}" if where else ""
    return (
        f"{name} lies far from the other sites{place}: about {spreads:,.0f} of their standard "
        "deviations away. Check its units, and any codes for missing values."
    )


def caveat(count: int, remedy: str = "") -> str:
    """For the shared result. `remedy` is a further sentence."""
    who = "1 site lies" if count == 1 else f"{count:,} sites lie"
    return (
        f"{who} far from the others, perhaps because of a wrong unit. Each such site is told so "
        f"in its own log and result. {remedy}"
    ).rstrip()
