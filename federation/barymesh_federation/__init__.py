"""A standing federation: sites join a hub once, and an analyst then asks many questions.

`ask` and `serve` are the public interface. Other modules may change between releases.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from barymesh_federation.api import ask, serve

__all__ = ["ask", "serve"]


def __getattr__(name: str) -> Any:
    # They import NumPy and the solvers, which the hub does without.
    if name in __all__:
        from barymesh_federation import api

        return getattr(api, name)
    raise AttributeError(f"module 'barymesh_federation' has no attribute {name!r}")
