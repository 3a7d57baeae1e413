"""Sentences about a result that both the commands and the report use."""

from barymesh.privacy.disclosure import noise_line
from barymesh.results.result import RunResult


def noise_in_words(result: RunResult) -> str | None:
    """What differential privacy cost this result, if it has any."""
    privacy = result.privacy
    return noise_line(privacy["epsilon"], result.noise_error, privacy.get("epsilon_spent"))
