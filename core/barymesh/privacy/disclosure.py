"""Who can learn what in a job, in plain words. docs/security.md has the whole of it."""

from collections.abc import Sequence

_MASKED = (
    "Sites send only masked sums, so no member, relay or operator sees what one site sent.",
    "Masks do not hide the totals, and so the answer: sites that pool what they know learn the "
    "sum of all the others.",
)
_OPEN = {
    "edges": "A site's neighbours can recover {data} from the vectors that it sends.",
    "tree": "A site's neighbours can recover {data} from the sums that it passes on.",
}
_EVERYONE = "Every member and the operator learn the barycenter; the coordinator only addresses."


def who_learns_what(*, masked: bool, route: str, epsilons: Sequence[float | None]) -> list[str]:
    """Two or three lines. `epsilons` has an entry for each site with data that is known of."""
    noisy = [epsilon for epsilon in epsilons if epsilon is not None]
    is_everywhere = bool(noisy) and len(noisy) == len(epsilons)
    data = "its noisy histogram" if is_everywhere else "its data, down to single rows or pixels,"
    lines = list(_MASKED) if masked else [_OPEN[route].format(data=data), _EVERYONE]
    if noisy:
        who = (
            "Each site adds" if is_everywhere else f"Only {len(noisy)} of {len(epsilons)} sites add"
        )
        lines.append(
            f"{who} noise first, which hides any one row from everybody: differential privacy "
            f"with ε ≤ {max(noisy):g}."
        )
    return lines


def noise_line(epsilon: float | None, error: float) -> str | None:
    """What differential privacy costs a result, if it has any."""
    if not error:
        return None
    holds = f"ε = {epsilon:g}" if epsilon else "at some sites"
    return f"The noise of differential privacy ({holds}) moves it by about {error:.2g} in W₁."
