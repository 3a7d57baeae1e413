"""The coordinator's one input: a JSON file of names and edges."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec

from barymesh_proto.errors import SetupError

VERSION = 1
_MAX_BYTES = 160 << 20
_REMEDY = "`barymesh deploy sites` writes this file."


class Graph(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    version: int
    job: str
    agents: list[str]
    edges: list[tuple[str, str]]
    earlier: list[str] = []
    """The jobs and questions that this one has replaced. Their agents may still join."""
    question: str = ""
    """A digest of what the job asks its sites to read."""
    requests: dict[str, str] = {}
    """By agent: a digest of what it is asked to read, and of its weight."""

    def neighbours(self) -> dict[str, list[str]]:
        around: dict[str, set[str]] = {name: set() for name in self.agents}
        for a, b in self.edges:
            around[a].add(b)
            around[b].add(a)
        return {name: sorted(others) for name, others in around.items()}


def graph_text(
    job: str,
    agents: Iterable[str],
    edges: Iterable[tuple[str, str]],
    earlier: Iterable[str] = (),
    question: str = "",
    requests: Mapping[str, str] | None = None,
) -> str:
    graph = Graph(
        VERSION, job, list(agents), list(edges), list(earlier), question, dict(requests or {})
    )
    return msgspec.json.encode(graph).decode() + "\n"


def load_graph(path: Path) -> Graph:
    try:
        with path.open("rb") as file:
            graph = msgspec.json.decode(file.read(_MAX_BYTES), type=Graph)
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}. {_REMEDY}") from None
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise SetupError(f"{path}: {error}. {_REMEDY}") from None
    if graph.version > VERSION:
        raise SetupError(f"{path}: version {graph.version} needs a newer barymesh. Upgrade it.")
    _check(path, graph)
    return graph


def _check(path: Path, graph: Graph) -> None:
    names = set(graph.agents)
    for a, b in graph.edges:
        if a == b or not {a, b} <= names:
            raise SetupError(f"{path}: edges: {[a, b]} does not join two of its agents. {_REMEDY}")
    # Each part of a disconnected graph would converge, to the wrong barycenter.
    around, reached, frontier = graph.neighbours(), set[str](), set(graph.agents[:1])
    while frontier:
        reached |= frontier
        frontier = {other for name in frontier for other in around[name]} - reached
    if not names or reached != names:
        raise SetupError(f"{path}: edges: the graph is empty or disconnected. {_REMEDY}")
