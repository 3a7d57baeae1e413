"""A container's health check: ask the plaintext health port, as kubelet does."""

import sys

import grpc

from barymesh_deploy.conventions import HEALTH_PORT

# The reply `status: SERVING`. Loading protobuf to read it would double the cost of each check.
_SERVING = b"\x08\x01"

if __name__ == "__main__":
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.insecure_channel(f"127.0.0.1:{HEALTH_PORT}", options) as channel:
        check = channel.unary_unary("/grpc.health.v1.Health/Check", bytes, bytes)
        try:
            reply = check(b"", timeout=8)
        except grpc.RpcError as error:
            sys.exit(error.details())
    sys.exit(reply != _SERVING)
