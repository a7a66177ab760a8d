"""Remove from a store what no job uses."""

import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from phosdia.run_index.folder import INDEX, index_folder
from phosdia.runtime import buckets
from phosdia.runtime.step_record import SERVICES
from phosdia.runtime.store import Store
from phosdia.runtime.uris import to_path
from phosdia_client.v1.coordinator_pb2 import CleanStoreResponse

# How deep in each part of the store the things lie that stay or go as a whole. No other part is touched.
_DEPTHS = {"uploads": 1, "tasks": 1} | dict.fromkeys(SERVICES, 2)


def clean(store: Store, used_uris: Iterable[str], min_age_s: float, only_count: bool) -> CleanStoreResponse:
    used = {folder for path in map(to_path, set(used_uris)) for folder in (path, *path.parents)}
    response, youngest_s = CleanStoreResponse(), time.time() - min_age_s
    for part, depth in _DEPTHS.items():
        things: defaultdict[Path, list[buckets.Entry]] = defaultdict(list)
        for file, entry in buckets.entries(top := store.root / part).items():
            if len(names := file.relative_to(top).parts) >= depth:
                things[top.joinpath(*names[:depth])].append(entry)
        for thing, entries in things.items():
            if thing not in used and max(entry.modified_s for entry in entries) <= youngest_s:
                response.removed += 1
                response.removed_bytes += sum(entry.size for entry in entries)
                if not only_count:
                    buckets.remove(thing)
    # A run's index is only a cache, and no output: its bytes count, but not its number.
    for file, entry in buckets.entries(index_folder(store)).items():
        if file.suffix == INDEX and entry.modified_s <= youngest_s:
            response.removed_bytes += entry.size
            if not only_count:
                buckets.remove(file)
    return response
