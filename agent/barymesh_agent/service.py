"""The agent's RPCs, and who may call each."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from typing import Any

import grpc
from grpc import StatusCode

from barymesh.errors import PeerError
from barymesh.results.result import RunResult
from barymesh.results.store import to_parts
from barymesh_agent import streams
from barymesh_agent.audit import Audit
from barymesh_agent.progress import Progress
from barymesh_proto.network.channels import CALLS_ONLY, Context, require_caller
from barymesh_proto.network.identity import OPERATOR, agent_identity
from barymesh_proto.network.keyring import Keyring
from barymesh_proto.v1 import agent_pb2 as pb

_PIECE = 1 << 17
_ASKING_SECONDS = 8.0
_FORMAT_1_SUPPORTS = ("grid", "circle", "points")


class AgentService:
    def __init__(self, progress: Progress, keyring: Keyring | None, audit: Audit) -> None:
        self._progress = progress
        self._keyring = keyring
        self._audit = audit
        self._readers = (OPERATOR, agent_identity(progress.source.name))
        self.joined = asyncio.Event()
        """Set while the agent has a mesh."""

    def handler(self) -> grpc.GenericRpcHandler:
        """As the generated stub's, except that Exchange takes and gives raw bytes."""
        methods: dict[str, grpc.RpcMethodHandler[Any, Any]] = {
            "Exchange": grpc.stream_stream_rpc_method_handler(self._exchange),
            "GetStatus": grpc.unary_unary_rpc_method_handler(
                self._status, pb.StatusRequest.FromString, pb.Status.SerializeToString
            ),
            "GetResult": grpc.unary_stream_rpc_method_handler(
                self._result, pb.ResultRequest.FromString, pb.ResultPart.SerializeToString
            ),
        }
        return grpc.method_handlers_generic_handler("barymesh.v1.Agent", methods)

    async def _exchange(self, _: object, context: Context) -> None:
        try:
            async with asyncio.timeout(streams.MEETING_SECONDS):
                hello = await streams.read_hello(context.read, "the caller")
                await require_caller(context, self._keyring, agent_identity(hello.name))
                await streams.send_headers(context)
                while (mesh := self._progress.mesh) is None and not self._progress.failure:
                    await self.joined.wait()
        except PeerError as error:
            await context.abort(StatusCode.INVALID_ARGUMENT, str(error))
        except OSError:
            await context.abort(StatusCode.UNAVAILABLE, "no Hello came, or the agent is not ready")
        if mesh is None:
            await context.abort(StatusCode.UNAVAILABLE, f"{self._progress.source.name} has failed")
        assert mesh is not None
        await streams.answer(mesh, hello, context)

    async def _status(self, request: pb.StatusRequest, context: Context) -> pb.Status:
        if request.name in ("", self._progress.source.name):
            await require_caller(context, self._keyring, *self._readers)
            status = self._progress.status(fresh=True)
        else:
            await require_caller(context, self._keyring, OPERATOR)
            status = await self._ask_neighbour(request.name, context)
        self._audit.note("operator", "status", status.SerializeToString())
        return status

    async def _ask_neighbour(self, name: str, context: Context) -> pb.Status:
        link = self._progress.mesh.links.get(name) if self._progress.mesh else None
        if link is None or link.address != CALLS_ONLY or not link.connected:
            await context.abort(StatusCode.NOT_FOUND, f"{name[:80]} is not calling this agent")
        assert link is not None
        question: asyncio.Future[pb.Status] = asyncio.get_running_loop().create_future()
        link.questions.append(question)
        link.post(pb.Frame(ask=pb.StatusRequest()))
        try:
            return await asyncio.wait_for(question, _ASKING_SECONDS)
        except TimeoutError:
            await context.abort(StatusCode.NOT_FOUND, f"{name} does not answer on its link")
            raise
        finally:
            link.questions.remove(question)

    async def _result(self, _: pb.ResultRequest, context: Context) -> AsyncIterator[pb.ResultPart]:
        await require_caller(context, self._keyring, *self._readers)
        result = self._progress.result
        status = self._progress.status(fresh=True)
        if result is None or status.outdated:
            await context.abort(StatusCode.FAILED_PRECONDITION, _why_not(status))
        assert result is not None
        for part in _parts(self._without_private_parts(result, status)):
            self._audit.note("operator", "result", part.SerializeToString())
            yield part

    def _without_private_parts(self, result: RunResult, status: pb.Status) -> RunResult:
        """Transport maps always stay on site. Under privacy, so do weights and warnings."""
        agents = {
            name: replace(
                agent,
                site_map=None,
                own_warnings=(),
                weight=None if result.masked else agent.weight,
            )
            for name, agent in result.agents.items()
        }
        notes = () if self._progress.source.is_private else result.warnings
        if status.problem:
            notes = (*notes, f"{status.name}: {status.problem}")
        return replace(result, agents=agents, warnings=notes)


def _why_not(status: pb.Status) -> str:
    if status.phase in ("failed", "blocked"):
        return f"it is {status.phase}: {status.problem.rstrip('.')}"
    if status.outdated:
        return "its files or the graph have changed since this epoch began"
    return f"the job has not ended: it is at round {status.round}"


def _lowest_format(result: RunResult) -> int:
    """Clients refuse a later format than their own, but pass over keys that they do not know.

    Format 1 holds masses on given points from all the job's sites, each with a weight above 0.
    """
    has_weights = all(agent.weight for agent in result.agents.values())
    is_plain = has_weights and not result.absent and result.support.kind in _FORMAT_1_SUPPORTS
    return 1 if is_plain else 2


def _parts(result: RunResult) -> Iterator[pb.ResultPart]:
    """A result as the messages of GetResult, without any site's map."""
    summary, arrays = to_parts(result)
    summary["version"] = _lowest_format(result)
    text = json.dumps(summary)
    for start in range(0, len(text), 8 * _PIECE):
        yield pb.ResultPart(summary=text[start : start + 8 * _PIECE])
    for key, array in arrays.items():
        if not key.startswith("potentials/"):
            values = array.astype("<f8", copy=False).ravel()
            for start in range(0, len(values), _PIECE):
                yield pb.ResultPart(array=key, data=values[start : start + _PIECE].tobytes())
