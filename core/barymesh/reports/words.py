"""Sentences about a result that both the commands and the report use."""

from barymesh.privacy.disclosure import noise_line
from barymesh.results.findings import ALIKE
from barymesh.results.result import RunResult


def noise_in_words(result: RunResult) -> str | None:
    """What differential privacy cost this result, if it has any."""
    privacy = result.privacy
    return noise_line(privacy["epsilon"], result.noise_error, privacy.get("epsilon_spent"))


def answer_in_words(result: RunResult) -> str:
    """What a converged result is. It claims that shape was kept only where a run checks that."""
    what = "Wasserstein median" if result.robust else "barycenter"
    if result.reach:
        what = f"unbalanced {what}, with a reach of {result.reach:g}"
    if not result.support.joint and result.support.dimension > 1:
        return (
            f"This is the sites' {what} in each column alone. It says nothing of how the columns "
            "depend on each other."
        )
    is_checked = result.fit is not None or result.gamma > 0 or result.support.dimension == 1
    is_alike = result.fit is None or result.fit.misfit < ALIKE
    is_kept = is_checked and is_alike and not result.findings.caveats
    words = f"This is the sites' {what}{': their average, with its shape kept' * is_kept}."
    return f"{words} {fit}" if (fit := fit_in_words(result)) else words


def fit_in_words(result: RunResult) -> str | None:
    """In several columns: which maps were needed, and how well the moved sites coincide."""
    if result.fit is None:
        return None
    maps = {"columns": "column-by-column"}.get(result.fit.maps, result.fit.maps)
    return (
        f"The sites were moved by {maps} maps, with a misfit of {result.fit.misfit:.2g}. "
        "Sampling alone gives about 1."
    )
