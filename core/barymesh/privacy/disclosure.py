"""Who can learn what in a job, in plain words. `init`, `check` and the report all say this.

docs/security.md has the whole account.
"""

import textwrap
from collections.abc import Sequence

_MESSAGES = (
    "Masks protect the messages: with secure aggregation, sites send only masked sums, so no "
    "member, relay or operator sees what one site sent."
)
_ROWS = (
    "Masks do not hide the totals or the answer, and with few sites the answer can reveal a "
    "site's rows. Only privacy.epsilon protects rows."
)
_IMAGES = (
    "Masks do not hide the totals or the answer, and with few sites these can reveal much of a "
    "site's images."
)
_TOTALS = "Every member learns the totals over all sites, and the operator learns the barycenter."
_UNMASKED = {
    "edges": "A site's neighbours can recover {data} from the vectors that it sends.",
    "tree": "A site's neighbours can recover {data} from the sums that it passes on.",
}
_ANSWER = "Every member and the operator learn the barycenter; the coordinator only addresses."
_ONLY_EPSILON = "With few sites the answer can reveal rows too. Only privacy.epsilon protects rows."

_PUBLIC_JOB = (
    "That holds only if nothing in the job file came from the rows: the ends of a grid, bounds, "
    "keys and weights are all public."
)


def who_learns_what(*, masked: bool, route: str, epsilons: Sequence[float | None]) -> list[str]:
    """A few sentences. `epsilons` has an entry for each site with data that is known of."""
    noisy = [epsilon for epsilon in epsilons if epsilon is not None]
    is_everywhere = bool(noisy) and len(noisy) == len(epsilons)
    if masked:
        lines = [_MESSAGES, _TOTALS if is_everywhere else _ROWS]
    elif is_everywhere:
        lines = [_UNMASKED[route].format(data="its noisy histogram"), _ANSWER]
    else:
        data = "its data, down to single rows or pixels,"
        lines = [_UNMASKED[route].format(data=data), _ANSWER, _ONLY_EPSILON]
    if not noisy:
        return lines
    who = "Each site adds" if is_everywhere else f"Only {len(noisy)} of {len(epsilons)} sites add"
    guarantee = (
        f"{who} noise first, which hides any one row from everybody: differential privacy "
        f"with ε ≤ {max(noisy):g} for this release."
    )
    return [*lines, guarantee, _PUBLIC_JOB]


def job_file_lines(*, masked: bool, images: bool = False) -> str:
    """The `privacy` key of a new job file, under a comment that says what it protects."""
    limit = _IMAGES if images else _ROWS
    if masked:
        words = f"{_MESSAGES} {limit}"
        if not images:
            words += " For differential privacy, add `epsilon: 1` inside the braces."
        key = "privacy: {masked: true}"
    else:
        words = (
            "As it stands, a site can work out another's data. With three sites or more, "
            f"`masked: true` protects the messages. {limit}"
        )
        key = "# privacy: {masked: true}" if images else "# privacy: {epsilon: 1}"
    comment = textwrap.fill(words, 98, initial_indent="# ", subsequent_indent="# ")
    return f"{comment}\n{key}\n"


def note_on_new_job(*, masked: bool, images: bool = False) -> str:
    """What `init` prints about the privacy of the job that it wrote."""
    if masked:
        return f"The job is masked, which protects the messages. {_IMAGES if images else _ROWS}"
    words = "With under three sites the job cannot be masked, and a site can work out another's"
    return f"{words} images." if images else f"{words} rows. Only privacy.epsilon protects rows."


def noise_line(epsilon: float | None, error: float, spent: float | None = None) -> str | None:
    """What differential privacy cost a result, if it has any, and the total ε of the ledgers."""
    if not error:
        return None
    holds = f"ε = {epsilon:g}" if epsilon else "at some sites"
    line = f"The noise of differential privacy ({holds}) moves it by about {error:.2g} in W₁."
    if spent is None:
        return f"{line} No ledger counted earlier releases, whose ε adds to this one's."
    return f"{line} The most that a site has spent in total, by its ledger, is ε = {spent:g}."
