"""The agent's RPCs, and who may call each."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any

import grpc
from grpc import StatusCode

from barymesh.errors import PeerError
from barymesh.results.store import to_parts
from barymesh_agent import streams
from barymesh_agent.progress import Progress
from barymesh_proto.network.channels import Context, require_caller
from barymesh_proto.network.identity import OPERATOR, Keys, agent_identity
from barymesh_proto.v1 import agent_pb2 as pb

_PIECE = 1 << 17


class AgentService:
    def __init__(self, progress: Progress, keys: Keys | None, joined: asyncio.Event) -> None:
        self._progress, self._keys, self._joined = progress, keys, joined
        self._readers = (OPERATOR, agent_identity(progress.site.member.name))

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
                await require_caller(context, self._keys, agent_identity(hello.name))
                await self._joined.wait()
        except PeerError as error:
            await context.abort(StatusCode.INVALID_ARGUMENT, str(error))
        except OSError:
            await context.abort(StatusCode.UNAVAILABLE, "no Hello came, or the agent is not ready")
        assert self._progress.mesh is not None
        await streams.answer(self._progress.mesh, hello, context)

    async def _status(self, _: pb.StatusRequest, context: Context) -> pb.Status:
        await require_caller(context, self._keys, *self._readers)
        return self._progress.status()

    async def _result(self, _: pb.ResultRequest, context: Context) -> AsyncIterator[pb.ResultPart]:
        await require_caller(context, self._keys, *self._readers)
        if self._progress.result is None:
            detail = f"the job has not ended: it is at round {self._progress.status().round}"
            await context.abort(StatusCode.FAILED_PRECONDITION, detail)
        assert self._progress.result is not None
        summary, arrays = to_parts(self._progress.result)
        yield pb.ResultPart(summary=json.dumps(summary))
        for key, array in arrays.items():
            if not key.startswith("potentials/"):
                values = array.astype("<f8", copy=False).ravel()
                for start in range(0, len(values), _PIECE):
                    yield pb.ResultPart(array=key, data=values[start : start + _PIECE].tobytes())
