"""What a pod is told to do, and where it leaves the outcome."""

import base64
import json
from dataclasses import asdict, dataclass

from google.longrunning.operations_pb2 import Operation

from phosdia.runtime import buckets
from phosdia.runtime.store import replacing
from phosdia.runtime.uris import to_path

BAD_INPUT_EXIT, OUT_OF_MEMORY_EXIT = 2, 137


@dataclass(frozen=True)
class Order:
    """`request` is packed. `root_uris` is None if the project may read anything."""

    request: str
    store_uri: str
    outcome_uri: str
    root_uris: list[str] | None
    project: str
    job: str
    run: str

    def encode(self) -> str:
        """In base64, because Kubernetes would fill in a $(NAME) in a user's text from the pod's secrets."""
        return base64.b64encode(json.dumps(asdict(self)).encode()).decode()

    @classmethod
    def decode(cls, text: str) -> "Order":
        return cls(**json.loads(base64.b64decode(text)))

    def write_outcome(self, outcome: Operation) -> None:
        with replacing(path := to_path(self.outcome_uri)) as partial:
            partial.write_bytes(outcome.SerializeToString())
        buckets.publish(path)

    def read_outcome(self) -> Operation | None:
        path = to_path(self.outcome_uri)
        return Operation.FromString(path.read_bytes()) if buckets.fetch(path) else None

    def forget_outcome(self) -> None:
        buckets.remove(to_path(self.outcome_uri))
