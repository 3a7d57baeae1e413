"""What qualifies a barycenter of several columns, in words that a user can act on."""

from collections.abc import Sequence

from barymesh.model.labels import Key, key_words
from barymesh.results.findings import ALIKE
from barymesh.solvers.free.joint.stage import Solution


def of(solutions: Sequence[Solution], keys: Sequence[Key]) -> list[str]:
    """At most one sentence of each kind. `keys` are those of the solutions, if there are any."""
    # Noise makes sites differ by more than sampling would, and the run reports its size already.
    if any(each.verdict.rung.frame.has_noise for each in solutions):
        return []
    found = []
    misfits = [each.verdict.misfit * (each.verdict.misfit >= ALIKE) for each in solutions]
    if any(misfits):
        found.append(
            f"the sites still differ after their maps{_where(misfits, keys)}: the misfit is "
            f"{max(misfits):.1f}, where about 1 means alike. The barycenter is approximate, and "
            "moved rows may still show their site. Use fewer columns, take logarithms of skewed "
            "ones, or give each kind of row its own barycenter with `by`."
        )
    if any(shares := [each.new_share for each in solutions]):
        found.append(
            f"about {max(shares):.0%} of the barycenter{_where(shares, keys)} lies in groups of "
            "points that no site has. This usually means that sites hold the same populations in "
            "unequal shares, and their maps then move rows from one population towards another. "
            "Label the populations, and give each its own barycenter with `by`."
        )
    if any(short := [each.verdict.rung.frame.has_short_site for each in solutions]):
        found.append(
            f"a site has no more rows than columns{_where(short, keys)}, so it has no spread in "
            "some directions, and the barycenter may be too narrow there. Use fewer columns, or "
            "give it weight 0."
        )
    return found


def _where(sizes: Sequence[float], keys: Sequence[Key]) -> str:
    """The key with the largest size, and the number of others whose size is not 0."""
    if not keys:
        return ""
    worst = keys[max(range(len(sizes)), key=sizes.__getitem__)]
    others = sum(map(bool, sizes)) - 1
    return f" for key {key_words(worst)}" + (f" and {others:,} more" if others else "")
