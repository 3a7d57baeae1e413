"""What all of a node's questions share: the site's folder, its node.yaml, and the hub."""

import asyncio
import logging
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from barymesh.errors import InputError
from barymesh_federation.errors import HubAwayError
from barymesh_federation.member import NODE_FILE, Member
from barymesh_federation.node.config import Dataset, NodeConfig, load_config
from barymesh_federation.node.inbox import Inbox
from barymesh_proto.stamps import stamp_of
from barymesh_proto.v1 import hub_pb2 as pb
from barymesh_proto.v1.hub_pb2_grpc import HubStub

log = logging.getLogger("barymesh.node")


class Site:
    def __init__(
        self, member: Member, frames: Mapping[str, Any], *, address: str, audit: bool
    ) -> None:
        """`frames` are further datasets. `address` is where other sites may call, or nothing."""
        self.member = member
        self.inbox = Inbox(member)
        self.frames = frames
        self.address = address
        self.audit = audit
        self.members: list[pb.Party] = []
        """As the hub last listed them."""
        self.stub: HubStub | None = None
        """None while the hub is out of reach."""
        self.reading = asyncio.Lock()
        """Questions read their data one at a time, which bounds the memory that they take."""
        self._path = member.folder / NODE_FILE
        self._stamp = stamp_of([self._path])
        self._config: NodeConfig | None = self._load()

    def hub(self) -> HubStub:
        if self.stub is None:
            raise HubAwayError("the hub is out of reach.")
        return self.stub

    def config(self) -> NodeConfig | None:
        """None while node.yaml has a fault. The edit may have been meant to tighten the policy."""
        if (stamp := stamp_of([self._path])) != self._stamp:
            self._stamp = stamp
            try:
                self._config = self._load()
            except InputError as error:
                self._config = None
                log.error("%s No question is taken up until it is mended.", error)
        return self._config

    def _load(self) -> NodeConfig:
        config = load_config(self._path)
        served = {
            name: Dataset(columns=[str(column) for column in frame.columns])
            for name, frame in self.frames.items()
        }
        if twice := served.keys() & config.datasets.keys():
            raise InputError(
                f"{self._path}: datasets.{min(twice)}: a DataFrame is served under this name too. "
                "Remove one of the two."
            )
        config = replace(config, datasets=config.datasets | served)
        offered = ", ".join(config.datasets) or f"no dataset; list some in {self._path}"
        log.info("%s offers %s", self.member.name, offered)
        for warning in config.warnings():
            log.warning("%s: %s", self._path, warning)
        return config
