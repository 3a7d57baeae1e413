"""Compose's `results` service: wait for the job, and write its results as the host's user.

Only root can take over the folder that the engine made, so this starts as root. It gives that up
before it opens a connection.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

from barymesh_cli.exits import Exit
from barymesh_cli.main import main
from barymesh_deploy.conventions import CONFIG
from barymesh_proto.network.identity import FILES

_KEYS, _RESULTS = Path("/tmp/keys"), Path("results")
_YEAR = 365 * 86_400


def _become_owner_of(path: Path) -> None:
    owner = path.stat()
    _KEYS.mkdir(mode=0o700)
    for name in FILES:
        shutil.copyfile(Path(CONFIG, name), _KEYS / name)
    for mine in (_KEYS, *_KEYS.iterdir()):
        os.chown(mine, owner.st_uid, owner.st_gid)
    if _RESULTS.stat().st_uid == 0 and owner.st_uid != 0:
        os.chown(_RESULTS, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


if __name__ == "__main__":
    # A container's first process ignores signals for which it has no handler.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(Exit.TERMINATED))
    _become_owner_of(Path("/owned"))
    os.environ["HOME"] = "/tmp"
    sys.argv[1:] = [
        *("result", "--coordinator", sys.argv[1], "--certs", str(_KEYS)),
        *("--all", "--wait", str(_YEAR), "--out", str(_RESULTS)),
    ]
    main()
