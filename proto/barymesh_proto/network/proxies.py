"""HTTP proxies in the environment. They are ignored unless `BARYMESH_USE_PROXY=1`.

gRPC would otherwise send even traffic on the local network through them.
"""

import os
import re

_SWITCH = "BARYMESH_USE_PROXY"
_PROXIES = ("grpc_proxy", "https_proxy", "http_proxy")
_EXCEPTIONS = ("no_grpc_proxy", "no_proxy")
_LOOPBACK = re.compile(r"localhost|\[::1\]|127(\.\d+){3}")


def is_used(host: str) -> bool:
    """Whether gRPC may call this host through a proxy."""
    if os.environ.get(_SWITCH) != "1" or host == "localhost":
        return False
    # gRPC reads these names in lower case only, and most other programs in both.
    for name in (*_PROXIES, *_EXCEPTIONS):
        if name not in os.environ and (value := os.environ.get(name.upper())):
            os.environ[name] = value
    return True


def ignored_for(host: str) -> str | None:
    """The variable of a proxy that other programs would use for this host, and barymesh did not."""
    if is_used(host) or _LOOPBACK.fullmatch(host) or _is_excepted(host):
        return None
    spellings = (each for name in _PROXIES for each in (name, name.upper()))
    return next((name for name in spellings if os.environ.get(name)), None)


def _is_excepted(host: str) -> bool:
    lists = (os.environ.get(each, "") for name in _EXCEPTIONS for each in (name, name.upper()))
    entries = {entry.strip(" .").lower() for text in lists for entry in text.split(",")}
    return "*" in entries or any(f".{host.lower()}".endswith(f".{e}") for e in entries if e)
