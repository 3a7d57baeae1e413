"""NetworkPolicies. Each pod has one, and it allows only what is listed here."""

from collections.abc import Sequence

from barymesh_deploy.conventions import GRPC_PORT, METRICS_PORT
from barymesh_deploy.monitoring import PROMETHEUS_PORT
from barymesh_deploy.pods import COMPONENT, INSTANCE, NAME, Object, labels, resource

Rule = tuple[Object, int]

_AGENTS = {"podSelector": {"matchLabels": {NAME: "barymesh", COMPONENT: "agent"}}}
_MONITORING = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "monitoring"}}}
# To any host: some clusters resolve names at an address of the node, not at a pod.
# Policies see the port of the server's pod, which on OpenShift is 5353.
_DNS = {"ports": [{"protocol": p, "port": port} for port in (53, 5353) for p in ("UDP", "TCP")]}


def _pods(*services: str) -> Object:
    among = {"key": INSTANCE, "operator": "In", "values": list(services)}
    return {"podSelector": {"matchLabels": {NAME: "barymesh"}, "matchExpressions": [among]}}


def _policy(service: str, ingress: Sequence[Rule], egress: Sequence[Rule]) -> Object:
    def rules(key: str, listed: Sequence[Rule]) -> list[Object]:
        return [{key: [peer], "ports": [{"protocol": "TCP", "port": p}]} for peer, p in listed]

    spec = {
        "podSelector": {"matchLabels": labels(service)},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": rules("from", ingress),
        "egress": [*rules("to", egress), _DNS] if egress else [],
    }
    return resource("networking.k8s.io/v1", "NetworkPolicy", service, spec=spec)


def agent_policy(
    service: str, callers: Sequence[str], called: Sequence[str], *, inbound: bool
) -> Object:
    """`callers` are the neighbours that call this agent, and `called` those that it calls."""
    ingress = [(_pods("prometheus"), METRICS_PORT), (_MONITORING, METRICS_PORT)]
    if inbound:
        ingress.insert(0, (_pods(*callers, "operator"), GRPC_PORT))
    return _policy(service, ingress, [(_pods(*called, "coordinator"), GRPC_PORT)])


def policy_of(service: str) -> Object:
    rules: dict[str, tuple[list[Rule], list[Rule]]] = {
        "coordinator": ([(_AGENTS, GRPC_PORT), (_pods("operator"), GRPC_PORT)], []),
        "operator": ([], [(_AGENTS, GRPC_PORT), (_pods("coordinator"), GRPC_PORT)]),
        "prometheus": ([(_pods("grafana"), PROMETHEUS_PORT)], [(_AGENTS, METRICS_PORT)]),
        "grafana": ([], [(_pods("prometheus"), PROMETHEUS_PORT)]),
    }
    return _policy(service, *rules[service])
