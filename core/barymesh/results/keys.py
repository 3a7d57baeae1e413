"""Going through a result key by key."""

from collections.abc import Iterator

from barymesh.arrays import Array
from barymesh.model.labels import Key
from barymesh.model.supports import Support
from barymesh.results.result import Result


def each_key(result: Result) -> Iterator[tuple[Key, Support, Array]]:
    """Each key with its support and masses. A result without keys has one, which is empty."""
    atoms = result.support._atoms
    if atoms is None or not atoms.keys:
        yield (), result.support, result.barycenter
        return
    for number, key in enumerate(atoms.keys):
        yield key, atoms._of(number), result.barycenter[atoms._slice(number)]
