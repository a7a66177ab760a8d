import numpy as np
from support import rng

from phosdia import ragged


def test_lists_are_gathered_from_each_source_in_turn(monkeypatch):
    monkeypatch.setattr(ragged, "LISTS_AT_ONCE", 7)
    starts, other_starts = (ragged.starts_of(rng(seed).integers(0, 5, 40)) for seed in (0, 1))
    shared, own, longer = rng().random(starts[-1]), rng(2).random(starts[-1]), rng(3).random(other_starts[-1])
    sources = [(starts, [shared, shared]), (starts, [shared, own]), (other_starts, [longer, -longer])]
    rows = rng().integers(0, 40, 30)
    chosen, arrays = ragged.gather(rows, sources)
    for column, values in enumerate(arrays):
        expected = [flat[column][at[row] : at[row + 1]].tolist() for at, flat in sources for row in rows]
        assert [part.tolist() for part in np.split(values, chosen[1:-1])] == expected
