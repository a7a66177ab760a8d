"""A request's type names its service and its RPC."""

from collections.abc import Callable

import grpc
from google.longrunning.operations_pb2 import Operation
from google.protobuf.message import Message


def service_of(request: Message) -> str:
    """Such as "library"."""
    return request.DESCRIPTOR.file.name.rpartition("/")[2].removesuffix(".proto")


def rpc_name(request: Message) -> str:
    return request.DESCRIPTOR.name.removesuffix("Request")


def long_method(channel: grpc.Channel, request: Message) -> Callable[..., Operation]:
    """Of an RPC that returns an operation."""
    path = f"/phosdia.v1.{service_of(request).title()}Service/{rpc_name(request)}"
    return channel.unary_unary(path, type(request).SerializeToString, Operation.FromString)
