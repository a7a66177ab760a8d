"""Call phosdia's services over gRPC. The names here and the messages and stubs in `phosdia_client.v1` are public."""

from phosdia_client.async_client import AsyncClient
from phosdia_client.channels import Credentials, open_channel
from phosdia_client.client import Client, Predicted
from phosdia_client.errors import ServiceError
from phosdia_client.operations import ask, call

__all__ = ["AsyncClient", "Client", "Credentials", "Predicted", "ServiceError", "ask", "call", "open_channel"]
