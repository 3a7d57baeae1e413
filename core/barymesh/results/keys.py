"""Going through a result key by key."""

from collections.abc import Iterator

from barymesh.arrays import Array
from barymesh.model.labels import Key
from barymesh.model.supports import Support
from barymesh.results.result import RunResult


def each_key(result: RunResult) -> Iterator[tuple[Key, Support, Array]]:
    """Each key with its support and masses. A result without keys has one, which is empty."""
    support = result.support
    for number, key in enumerate(support.keys or [()]):
        yield key, support.of_key(number), result.barycenter[support.slice_of(number)]
