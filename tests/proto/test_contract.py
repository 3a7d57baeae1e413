import re
import tomllib

from barymesh_proto import generate
from barymesh_proto.v1 import coordinator_pb2
from tests.known import ROOT

STUBS = ROOT / "proto/barymesh_proto/v1"


def test_the_stubs_are_current(tmp_path):
    assert generate.generate(tmp_path) == 0
    fresh = {path.name: path.read_text() for path in tmp_path.rglob("*_pb2*")}
    kept = {path.name: path.read_text() for path in STUBS.glob("*_pb2*")}
    assert fresh == kept, "run `make stubs`"


def test_the_declared_floors_are_those_of_the_generator():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    grpc = re.search(r"GENERATED_VERSION = '(.*)'", (STUBS / "agent_pb2_grpc.py").read_text())
    protobuf = re.search(r"Python Version: (.*)", (STUBS / "agent_pb2.py").read_text())
    assert {f"grpcio>={grpc[1]}", f"protobuf>={protobuf[1]}"} <= set(needs)


def test_no_message_of_the_coordinator_has_room_for_numbers():
    messages = coordinator_pb2.DESCRIPTOR.message_types_by_name.values()
    fields = [field for message in messages for field in message.fields]
    assert {f.name for f in fields} == {"job", "name", "address", "instance", "agents"} | {
        "question",
        "request",
        "standing",
    }
    assert all(f.type == f.TYPE_STRING or f.message_type in messages for f in fields)
