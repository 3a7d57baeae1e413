"""A job once it is read and checked: what the simulator and an agent start from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from barymesh.errors import InputError
from barymesh.limits import MAX_AGENTS
from barymesh.model.measures import Measure
from barymesh.model.privacy import LEAST_MASKED_SITES, Privacy
from barymesh.model.settings import Settings
from barymesh.model.supports import Space, Support

Edge = tuple[str, str]

NAME_PATTERN = r"[A-Za-z0-9](?:[A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?"
"""Names become file names, certificate subjects and labels."""


@dataclass(frozen=True)
class Member:
    name: str
    measure: Measure | None
    """None for a relay, whose weight is 0."""
    weight: float = 1.0
    privacy: Privacy = field(default_factory=Privacy)
    """The stricter of the job's and the site's own."""
    noise_error: float | None = None
    """Once `measure` is a noisy histogram: the estimated W₁ error that the noise adds to it."""
    epsilon_spent: float | None = None
    """Once `measure` is noisy: the sum of ε in the site's ledger, if it keeps one."""
    selection: str = ""
    """Which rows and columns of its table it was asked for. Noise is never reused for others."""


@dataclass(frozen=True)
class Problem:
    """The whole job for the simulator. For a real agent: one member, and the edges at it."""

    support: Space
    settings: Settings
    members: tuple[Member, ...]
    edges: tuple[Edge, ...]
    sites: tuple[str, ...] = ()
    """With masks or a quorum: all agents that hold data, wherever they run."""
    quorum: int | None = None
    """How many of them may answer without the others."""
    schedule: tuple[tuple[Edge, ...], ...] = ()
    """With `settings.period`: which of `edges` each graph of the repeating sequence has."""
    warnings: tuple[str, ...] = ()
    """What the user should know about the job before it runs."""


@dataclass(frozen=True)
class FixedProblem(Problem):
    """A problem whose barycenter is masses on given points."""

    support: Support


def check_agent_count(count: int) -> None:
    if not 1 <= count <= MAX_AGENTS:
        raise InputError(f"agents: there are {count:,}. Give between 1 and {MAX_AGENTS:,}.")


def check_names(names: Sequence[str]) -> None:
    """Refuse names that real agents could not have."""
    check_agent_count(len(names))
    seen: dict[str, int] = {}
    for k, name in enumerate(names):
        check_name(name, f"agents[{k}].name")
        # Some file systems take North.npy and north.npy for one file.
        if (first := seen.setdefault(name.lower(), k)) != k:
            raise InputError(
                f"agents[{k}].name: {name!r} is taken by agents[{first}]. "
                "Give each agent a name that differs in more than letter case."
            )


def check_quorum(quorum: int | None, sites: int, *, masked: bool) -> None:
    least = max(sites // 2 + 1, LEAST_MASKED_SITES if masked else 1)
    if quorum is not None and not least <= quorum <= sites:
        raise InputError(
            f"quorum: {quorum} will not do for {sites} sites with data. Use {least} to {sites}: "
            "over half, so that two parts of a split network cannot both answer"
            f"{f', and {LEAST_MASKED_SITES} for masks' if masked else ''}."
        )


def is_safe_name(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(NAME_PATTERN, name))


def check_name(name: str, where: str) -> None:
    if not is_safe_name(name):
        raise InputError(
            f"{where}: {name!r} is not a safe name. Use up to 63 letters, digits, dots, hyphens "
            "and underscores, with a letter or digit first and last."
        )
