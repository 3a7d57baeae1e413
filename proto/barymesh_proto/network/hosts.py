"""Host names in certificates, for parties behind an ingress that routes on them.

Callers take such a host for the party's identity, so no two parties may hold the same one.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from cryptography import x509

from barymesh_proto.errors import SetupError
from barymesh_proto.network import key_files

_HOST = re.compile(r"([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)+[a-z]([a-z0-9-]{0,61}[a-z])?")


def is_host_name(text: str) -> bool:
    """Not an IP address, a bare name, a wildcard or an identity."""
    return bool(_HOST.fullmatch(text)) and len(text) < 254 and not text.endswith(".barymesh")


def certified_host(folder: Path) -> str | None:
    """The host in the certificate that barymesh made in this folder."""
    if (certificate := key_files.issued_certificate(folder)) is None:
        return None
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return next(filter(is_host_name, names.get_values_for_type(x509.DNSName)), None)


def check_hosts(out: Path, hosts: Mapping[Path, str]) -> None:
    """`hosts` is by the parties' folders in `out`."""
    folders = [out / "coordinator", *sorted((out / "agents").glob("*"))] if hosts else []
    holders = {host: folder for folder in folders if (host := certified_host(folder))}
    for folder, host in hosts.items():
        if not is_host_name(host):
            raise SetupError(f"{host[:80]!r} is not a host name. Write one such as a.example.org.")
        if holders.setdefault(host, folder) != folder:
            raise SetupError(
                f"{host} would be in the certificates of two parties, {holders[host].name} and "
                f"{folder.name}, and each could pass for the other. Give each a host of its own."
            )
