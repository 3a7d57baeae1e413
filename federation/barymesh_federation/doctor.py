"""Checks of a party's folder and connection. Each finding that is a fault names its remedy."""

import asyncio
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography import x509

from barymesh.errors import InputError
from barymesh.formats.files import check_file, counted
from barymesh.formats.tables.reading import read_table
from barymesh.job.for_images import ImageSpec
from barymesh.notices import collected
from barymesh.privacy.ledger import Ledger
from barymesh_federation import dialling, joining, keys
from barymesh_federation.connection import connect
from barymesh_federation.hub.folder import AUTHORITY, HubFolder
from barymesh_federation.member import NODE_FILE, Member
from barymesh_federation.node import extract
from barymesh_federation.node.config import Dataset, NodeConfig, load_config
from barymesh_federation.node.inbox import Inbox
from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity, key_files
from barymesh_proto.network.authority import Authority
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import hub_pb2 as pb

MOST_CLOCK_ERROR_SECONDS = 300


class Finding(NamedTuple):
    subject: str
    verdict: Literal["ok", "note", "FAULT"]
    words: str


def examine(folder: Path) -> Iterator[Finding]:
    hub = HubFolder(folder)
    if address := hub.address:
        yield _tried("certificate", partial(_check_authority, hub))
        yield from _connection(address, hub.authority)
        yield _tried("members", lambda: f"The hub has {counted(len(hub.members()), 'member')}.")
        return
    member = Member.load(folder)
    yield (certificate := _tried("certificate", partial(_check_certificate, member)))
    if certificate.verdict == "ok":
        yield from (findings := list(_connection(member.hub, member.authority)))
        if findings[-1].verdict == "ok":
            yield from asyncio.run(_membership(member))
    if not member.is_analyst:
        yield from _site(member)


def _tried(subject: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(subject, "ok", check())
    except (InputError, SetupError) as error:
        return Finding(subject, "FAULT", str(error))


def _check_authority(hub: HubFolder) -> str:
    if not (hub.path / AUTHORITY / identity.CA_FILE).exists():
        raise SetupError(f"{hub.path / AUTHORITY} is missing. Restore it from a backup.")
    Authority(hub.path / AUTHORITY)
    end = x509.load_pem_x509_certificate(hub.authority).not_valid_after_utc
    return f"The authority is valid until {end:%Y-%m-%d}."


def _check_certificate(member: Member) -> str:
    key, _ = member.party.key, member.authority
    path = member.keys_folder / identity.CERTIFICATE_FILE
    certificate = key_files.parsed(path, x509.load_pem_x509_certificate)
    if certificate and keys.encoded(certificate.public_key()) != key:
        raise SetupError(
            f"the key in {member.keys_folder} is not the one that joined. Restore it; or have the "
            f"organiser revoke {member.name} and invite it again."
        )
    whose = f"{member.name} has the key {keys.fingerprint(key)}."
    if certificate is None or joining.is_due(member):
        return f"{whose} Its certificate is renewed at the next call to the hub."
    return f"{whose} Its certificate is valid until {certificate.not_valid_after_utc:%Y-%m-%d}."


def _connection(address: str, authority: bytes) -> Iterator[Finding]:
    """The last finding is a fault unless the hub is in reach."""
    yield (proxy := _tried("proxy", partial(_check_proxy, address)))
    if proxy.verdict != "ok":
        return
    try:
        # A wrong clock can make TLS fail, so the time is asked for without any check.
        greeting = dialling.call_hub(address, pb.Enrolment(), None)
    except SetupError as error:
        yield Finding("hub", "FAULT", str(error))
        return
    yield _tried("clock", partial(_check_clock, greeting.time))
    yield _tried("hub", partial(_check_hub, address, authority))


def _check_proxy(address: str) -> str:
    if proxy := dialling.proxy_for(address):
        return f"Calls go through the proxy at {proxy.hostname}:{proxy.port}."
    is_on = os.environ.get(dialling.PROXY_SWITCH) == "1"
    if is_on and not any(map(os.environ.get, dialling.PROXY_VARIABLES)):
        raise SetupError(
            f"{dialling.PROXY_SWITCH} is 1, but no proxy is named. Set https_proxy, in lower "
            "case, to http://HOST:PORT."
        )
    if not is_on and any(os.environ.get(n) for n in (*dialling.PROXY_VARIABLES, "HTTPS_PROXY")):
        return f"Calls go out directly. To use https_proxy, set {dialling.PROXY_SWITCH}=1."
    return "Calls go out directly."


def _check_clock(at_hub: float) -> str:
    ahead = time.time() - at_hub
    if not abs(ahead) <= MOST_CLOCK_ERROR_SECONDS:
        raise SetupError(
            f"this machine's clock is {abs(ahead) / 60:,.0f} minutes "
            f"{'ahead of' if ahead > 0 else 'behind'} the hub's. Turn on time synchronisation at "
            "both, as with `timedatectl set-ntp true`."
        )
    return f"It is within {max(abs(ahead), 1):.0f} s of the hub's."


def _check_hub(address: str, authority: bytes) -> str:
    dialling.call_hub(address, pb.Enrolment(), authority)
    return f"It answers at {address}, and proves that it is this federation's."


async def _membership(member: Member) -> list[Finding]:
    try:
        async with connect(member) as hub:
            directory = hub.directory
    except SetupError as error:
        return [Finding("membership", "FAULT", str(error))]
    sites = [party.name for party in directory.members if not party.is_analyst]
    named = [name + ("" if name in directory.online else " (not connected)") for name in sites]
    listed = one_line(", ".join(named)) or "none yet"
    findings = [
        Finding("membership", "ok", f"{member.name} is a member. The sites are {listed}."),
        _tried("version", partial(_check_version, one_line(directory.release))),
    ]
    if not member.is_analyst and member.name not in directory.online:
        remedy = f"It is not connected. Start it with `barymesh node {member.folder}`."
        findings.append(Finding("node", "note", remedy))
    return findings


def _check_version(at_hub: str) -> str:
    if (own := version("barymesh")) != at_hub:
        raise SetupError(
            f"this is barymesh {own}, and the hub has {at_hub}. Sites on different releases may "
            "refuse each other, so install the hub's release."
        )
    return f"This machine and the hub both have barymesh {own}."


def _site(member: Member) -> Iterator[Finding]:
    path = member.folder / NODE_FILE
    try:
        config = load_config(path)
    except InputError as error:
        yield Finding("node.yaml", "FAULT", str(error))
        return
    if not config.datasets:
        yield Finding("datasets", "note", f"There are none. List some in {path}.")
    for name, dataset in config.datasets.items():
        with collected() as notes:
            finding = _tried(name, partial(_check_dataset, member, config, name, dataset))
        yield finding._replace(subject=f"dataset {name}")
        yield from (Finding(f"dataset {name}", "note", note) for note in notes)
    yield from (Finding("policy", "note", warning) for warning in config.warnings())
    if config.policy.epsilon and find_spec("opendp") is None:
        remedy = "epsilon needs OpenDP. Run: pip install 'barymesh[privacy]'"
        yield Finding("policy", "FAULT", remedy)


def _check_dataset(member: Member, config: NodeConfig, name: str, dataset: Dataset) -> str:
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=member.folder.absolute()) as work:
        asked = {"kind": dataset.kinds[0]}
        own = extract.own_measure(asked, dataset, None, member.folder, Path(work))
        spec = extract.spec_of(own)
        if isinstance(spec, ImageSpec) or not dataset.columns:
            for file in (files := spec.files(member.folder).values()):
                check_file(file)
            return f"It has {counted(len(files), 'file')}."
        table = read_table(Path(own["path"]), wanted=dataset.columns, **spec.options)
    for column in dataset.columns:
        table.index(column)
    if len(table) < config.policy.min_rows and dataset.kinds[0] == "samples":
        raise InputError(
            f"it has {counted(len(table), 'row')}, so it would stay out of every question. Add "
            f"rows, or lower policy.min_rows from {config.policy.min_rows}."
        )
    spent = Ledger(Inbox(member).ledger(name)).spent()
    spending = f" Questions on it have spent ε = {spent:g}." if spent else ""
    return f"It has {counted(len(table), 'row')} and every listed column.{spending}"
