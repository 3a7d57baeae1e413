"""Compose's `coordinator` service: let Prometheus see every agent, and then run the command.

No job begins before the coordinator does, and a small one is over before Prometheus has started.
"""

import json
import os
import signal
import time
import urllib.request

from barymesh_cli.exits import Exit
from barymesh_cli.main import main

_TARGETS = "http://prometheus:9090/api/v1/targets?state=active"
_MOST_SECONDS = 20.0
"""The longest wait. A job must start without its monitoring, or with an agent missing."""


def _all_are_scraped() -> bool:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(_TARGETS, timeout=2) as reply:
            targets = json.load(reply)["data"]["activeTargets"]
        return {target["health"] for target in targets} == {"up"}
    except (OSError, ValueError, LookupError):
        return False


if __name__ == "__main__":
    # A container's first process ignores signals for which it has no handler.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(Exit.TERMINATED))
    end = time.monotonic() + _MOST_SECONDS
    while time.monotonic() < end and not _all_are_scraped():
        time.sleep(0.5)
    main()
