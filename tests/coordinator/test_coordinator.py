import json
import signal
import subprocess
import sys

import pytest

from barymesh_coordinator.graph import graph_text, load_graph
from barymesh_proto.errors import SetupError
from tests.known import case
from tests.processes import Rig, small_job, until

# Writes down every byte of every request, before it is parsed.
RECORD = """
import grpc
from barymesh_proto.v1 import coordinator_pb2_grpc
def recording(make):
    def handler(method, request_deserializer, response_serializer):
        def parse(data):
            with open({path!r}, "a") as file:
                print(data.hex(), file=file)
            return request_deserializer(data)
        return make(method, parse, response_serializer)
    return handler
grpc.unary_stream_rpc_method_handler = recording(grpc.unary_stream_rpc_method_handler)
grpc.unary_unary_rpc_method_handler = recording(grpc.unary_unary_rpc_method_handler)
"""


def test_all_that_it_hears_in_a_job_is_an_address_and_digests_of_the_job(tmp_path):
    from barymesh_proto.v1.coordinator_pb2 import JoinRequest

    with Rig(case("temperatures") / "job.yaml", tmp_path) as mesh:
        mesh.coordinator(fault=RECORD.format(path=str(tmp_path / "heard")))
        for name in mesh.job.names:
            mesh.agent(name)
        mesh.ending()
        heard = [bytes.fromhex(line) for line in (tmp_path / "heard").read_text().split()]
        assert sorted(JoinRequest.FromString(data).name for data in heard) == mesh.job.names
        for data in heard:
            request = JoinRequest.FromString(data)
            known = {"job": mesh.job.identity, "address": mesh.memo(request.name)["listen"]}
            known["question"] = mesh.job.question.identity
            known["request"] = mesh.job.question.requests[request.name]
            rebuilt = JoinRequest(name=request.name, instance=request.instance[:16], **known)
            assert data == rebuilt.SerializeToString()
    assert set(json.loads((tmp_path / "graph.json").read_text())) == {
        *("version", "job", "agents", "edges", "question", "requests")
    }


def test_it_stops_without_a_traceback_while_agents_are_registered(tmp_path):
    with Rig(small_job(tmp_path), tmp_path) as mesh:
        mesh.start("--stay")
        for stops, number in enumerate([signal.SIGTERM, signal.SIGINT] * 2, 1):
            until(lambda stops=stops: mesh.log("coordinator").count(" joined at ") >= 3 * stops)
            mesh.processes["coordinator"].send_signal(number)
            assert mesh.wait("coordinator") == 0
            mesh.coordinator()
        assert "Traceback" not in mesh.log("coordinator")


def test_its_process_never_loads_the_mathematics():
    code = "import sys, barymesh_cli.main, barymesh_cli.commands.coordinator; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "grpc" in loaded
    assert not {"numpy", "barymesh"} & set(loaded)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (graph_text("j", "abc", [("a", "b")]), "disconnected"),
        (graph_text("j", "ab", [("a", "z")]), "does not join two of its agents"),
        (graph_text("j", "", []), "empty"),
        (graph_text("j", "a", []).replace('"version":1', '"version":2'), "newer"),
        ("agents: [a]", "malformed"),
    ],
)
def test_a_bad_graph_is_refused(tmp_path, text, complaint):
    (tmp_path / "graph.json").write_text(text)
    with pytest.raises(SetupError, match=complaint):
        load_graph(tmp_path / "graph.json")
