"""Compose's `setup` service: fill each service's volume with its own files and keys."""

import filecmp
import os
import shutil
import sys
from pathlib import Path

from barymesh_cli import console
from barymesh_cli.exits import Exit
from barymesh_coordinator.graph import load_graph
from barymesh_deploy import conventions
from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity
from barymesh_proto.network.authority import Authority


def stage(rendered: Path, data: Path, volumes: Path, authority_folder: Path) -> None:
    _mirror([rendered, data], volumes)
    agents = load_graph(rendered / "coordinator" / conventions.GRAPH_FILE).agents
    parties = {"coordinator": identity.COORDINATOR, "operator": identity.OPERATOR}
    parties |= {s: identity.agent_identity(n) for n, s in conventions.service_names(agents).items()}
    authority = Authority(authority_folder)
    for service, name in parties.items():
        # Every `up` runs this again, perhaps beside running agents, so good keys are kept.
        if not authority.vouches_for(volumes / service, name):
            authority.issue(volumes / service, name, days=365)
        os.chown(volumes / service / identity.KEY_FILE, conventions.USER, conventions.USER)


def _mirror(sources: list[Path], volumes: Path) -> None:
    """Agents watch these files. So only those that differ are replaced, and all in one moment."""
    wanted: dict[Path, Path] = {}
    for volume in volumes.iterdir():
        for folder in (source / volume.name for source in sources):
            wanted |= {volume / p.relative_to(folder): p for p in folder.rglob("*") if p.is_file()}
    copies = {}
    for target, source in wanted.items():
        if not target.exists() or not filecmp.cmp(source, target, shallow=False):
            target.parent.mkdir(parents=True, exist_ok=True)
            copies[target] = shutil.copyfile(source, target.with_name(f".partial-{target.name}"))
    for target, copy in copies.items():
        copy.replace(target)
    for path in list(volumes.rglob("*")):
        if path.is_file() and path not in wanted and path.name not in identity.FILES:
            path.unlink()


if __name__ == "__main__":
    os.umask(0o022)
    try:
        stage(Path("/rendered"), Path("/data"), Path("/volumes"), Path("/authority"))
    except (OSError, SetupError) as error:
        console.error(str(error))
        sys.exit(Exit.BAD_INPUT)
