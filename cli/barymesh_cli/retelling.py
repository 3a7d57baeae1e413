"""What a stored result passes on from its job: the names of its columns, and its warnings."""

from pathlib import Path

from barymesh.results.result import Result, caveats
from barymesh_cli import answering


def names_in(result: Result, folder: Path) -> list[str]:
    """The coordinates' names. Results on fixed points may have them only in their table."""
    if result.columns or result.support._atoms:
        return list(result.names)
    return answering.saved_names(folder, result.support)


def cautions(result: Result) -> list[str]:
    """What qualifies the answer, and then what its job was warned of."""
    return [*caveats(result), *(f"from the run: {note}" for note in result.warnings)]
