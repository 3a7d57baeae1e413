"""What the coordinator's and the agents' replies show to be wrong, for `status` and `result`."""

from collections.abc import Iterable, Mapping

from barymesh.privacy.membership import dead_link_warning
from barymesh_proto.network.channels import one_line
from barymesh_proto.standing import advice
from barymesh_proto.v1.agent_pb2 import Status
from barymesh_proto.v1.coordinator_pb2 import Address


def of_standing(listed: Mapping[str, Address], standing: str) -> list[str]:
    """A sentence for each agent to which the coordinator gives this standing."""
    return [advice(standing, name) for name, agent in listed.items() if agent.standing == standing]


def mismatches(statuses: Iterable[Status]) -> list[str]:
    """Why neighbours refuse each other. Both ends of a link give the same sentence."""
    links = (link for status in statuses for link in status.links)
    return list(dict.fromkeys(one_line(k.problem) for k in links if k.mismatch and k.problem))


def qualifications(statuses: Iterable[Status]) -> list[str]:
    """What does not stop an answer, but must be known about it."""
    found = []
    for status in statuses:
        if status.edited:
            found.append(
                f"{status.name} has edited the measure or weight in its site file, so it may read "
                "something else than the job asks."
            )
        found += [dead_link_warning(status.name, k.name) for k in status.links if k.bypassed]
    return list(dict.fromkeys(map(one_line, found)))
