"""Call phosdia's services over gRPC. The messages and stubs are in `phosdia_client.v1`."""

from phosdia_client.operations import ServiceError, ask, call

__all__ = ["ServiceError", "ask", "call"]
