"""Compose's `forget` service: empty every agent's state, but for its ledger of privacy spent."""

import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

from barymesh.errors import InputError
from barymesh_agent.locking import locked
from barymesh_cli import console
from barymesh_cli.exits import Exit

_KEPT = ("ledger", "audit", "lock")


def forget(states: list[Path]) -> None:
    """Empty all the folders or none, since a running agent would write its state again."""
    used = [state for state in states if (state / "lock").exists()]
    with ExitStack() as stack:
        for state in used:
            stack.enter_context(locked(state, "agent"))
        for path in [path for state in used for path in state.iterdir() if path.name not in _KEPT]:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


if __name__ == "__main__":
    try:
        forget(sorted(Path("/states").iterdir()))
    except InputError:
        console.error("an agent is still running. Run `docker compose stop` first.")
        sys.exit(Exit.BAD_INPUT)
    print("The agents have forgotten their earlier answers. Now run: docker compose up")
