"""A gRPC server for any set of our services, with operations, health and reflection."""

import ipaddress
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

import grpc
from google.longrunning import operations_pb2_grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from phosdia.errors import InputError
from phosdia.runtime.memory import keep_freed_memory
from phosdia.runtime.operations import Operations
from phosdia.runtime.store import Store

_HANDLER_THREADS = 128
_SHUTDOWN_S = 5.0


@dataclass
class Host:
    """What a server gives its services. `addresses` says where each service is, this server's own included."""

    store: Store
    addresses: dict[str, str]  # "triton" among them, if the models run there
    operations: Operations = field(default_factory=Operations)
    channels: dict[str, grpc.Channel] = field(default_factory=dict)

    def channel(self, service: str) -> grpc.Channel:
        if service not in self.addresses:
            message = f"This server knows no {service} service. Start it with --peer {service}=HOST:PORT."
            raise InputError("PEER_NOT_FOUND", message)
        return self.channels.get(service) or self.channels.setdefault(
            service, open_channel(self.addresses[service])
        )


Register = Callable[[grpc.Server, Host], None]


def open_channel(address: str) -> grpc.Channel:
    return grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])


def is_private(address: str) -> bool:
    """True for a Unix socket or a loopback address."""
    name = address.rpartition(":")[0].strip("[]")
    try:
        return address.startswith("unix:") or name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


@contextmanager
def serve(
    services: Mapping[str, Register], address: str, store: Store, peers: Mapping[str, str]
) -> Iterator[str]:
    """Serve until the block ends. Yields the address, with the port filled in if it was 0."""
    keep_freed_memory()
    server = grpc.server(ThreadPoolExecutor(_HANDLER_THREADS), options=[("grpc.so_reuseport", 0)])
    try:
        port = server.add_insecure_port(address)
    except RuntimeError:
        raise InputError("BAD_ADDRESS", f"Cannot listen on {address}. Give a free HOST:PORT.") from None
    if not address.startswith("unix:"):
        address = f"{address.rpartition(':')[0]}:{port}"
    host = Host(store, {**dict.fromkeys(services, address), **peers})
    for register in services.values():
        register(server, host)
    operations_pb2_grpc.add_OperationsServicer_to_server(host.operations, server)
    checker = _add_health_and_reflection(server, [f"phosdia.v1.{name.title()}Service" for name in services])
    server.start()
    try:
        yield address
    finally:
        checker.enter_graceful_shutdown()
        host.operations.cancel_all(_SHUTDOWN_S)
        for channel in host.channels.values():
            channel.close()
        server.stop(1.0).wait()


def _add_health_and_reflection(server: grpc.Server, names: Sequence[str]) -> health.HealthServicer:
    checker = health.HealthServicer()
    for name in ("", *names):
        checker.set(name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    general = ("google.longrunning.Operations", health.SERVICE_NAME, reflection.SERVICE_NAME)
    reflection.enable_server_reflection([*names, *general], server)
    return checker
