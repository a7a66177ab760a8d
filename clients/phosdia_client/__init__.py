"""Call phosdia's services over gRPC. The messages and stubs are in `phosdia_client.v1`."""

from phosdia_client.operations import ServiceError, call

__all__ = ["ServiceError", "call"]
