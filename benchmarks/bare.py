"""One node of a ring that swaps bytes over gRPC streams with mutual TLS, and does nothing else.

Arguments: certificates, rounds and bytes. It prints its address, reads the next node's, and
prints how long its rounds took.
"""

import asyncio
import sys
import time
from pathlib import Path
from typing import Any

import grpc

from barymesh_proto.network import channels
from barymesh_proto.network.identity import OPERATOR
from barymesh_proto.network.keyring import Keyring

_WARM_UP = 30


async def node(certs: Path, rounds: int, size: int) -> None:
    keys, ended = Keyring(certs), asyncio.Event()
    answered: asyncio.Future[Any] = asyncio.get_running_loop().create_future()

    async def answer(_: object, context: channels.Context) -> None:
        answered.set_result(context)
        await ended.wait()

    server = channels.new_server(1 << 20)
    methods: dict[str, Any] = {"Swap": grpc.stream_stream_rpc_method_handler(answer)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Bare", methods)])
    address = channels.bind(server, "127.0.0.1:0", keys)
    async with channels.serving(server):
        print(address, flush=True)
        following = await asyncio.to_thread(input)
        async with channels.open_channel(following, keys, OPERATOR, 1 << 20) as channel:
            call: Any = channel.stream_stream("/Bare/Swap")()
            ends, payload, started = (call, await answered), bytes(size), 0.0
            for number in range(_WARM_UP + rounds):
                if number == _WARM_UP:
                    started = time.perf_counter()
                for end in ends:
                    await end.write(payload)
                for end in ends:
                    await end.read()
            print(time.perf_counter() - started, flush=True)
            await asyncio.to_thread(sys.stdin.read)
            ended.set()


if __name__ == "__main__":
    asyncio.run(node(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
