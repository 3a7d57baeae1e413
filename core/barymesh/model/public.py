"""Which members of supports and measures are public.

Solvers ask these objects many things that users have no need of. Such members may change in any
release, so `dir()`, tab completion and the reference leave them out.
"""

from abc import ABCMeta
from collections.abc import Iterable

_OF_SUPPORTS = (
    "atoms axes bounds by cost cost_matrix costs covariates default_gamma dimension effects "
    "has_coordinates image joint keys levels names points scale shape size"
)
_OF_MEASURES = "from_rows index kappa masses mean pool source std values weights"
_PUBLIC = frozenset(f"{_OF_SUPPORTS} {_OF_MEASURES}".split())


def _shown(names: Iterable[str]) -> list[str]:
    return [name for name in names if name in _PUBLIC or name.startswith("_")]


class _ShowsPublicMembers(ABCMeta):
    def __dir__(cls) -> list[str]:
        return _shown(super().__dir__())


class PublicClass(metaclass=_ShowsPublicMembers):
    """An abstract base whose classes and instances list only their public members."""

    def __dir__(self) -> list[str]:
        return _shown(super().__dir__())
