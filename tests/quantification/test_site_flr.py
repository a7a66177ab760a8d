import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from phosdia.quantification.site_matrix import Cutoff, SitePrecursors

# By site: the probability in each run that calls it, and the FLR of those calls. The first has no choice of sites.
CALLS = {
    "only": ([1.0], 0.0),
    "sure": ([0.99, 0.99], 0.001),
    "sure beside a doubtful one": ([0.99], 0.3),
    "lucky once": ([0.99, 0.61], 0.001),
    "doubted by decoys": ([0.97], 0.04),
    "under the cut-off": ([0.5], 0.2),
}


def precursors(**limits):
    rows = [(site, run, p, flr) for site, (own, flr) in CALLS.items() for run, p in zip("ab", own)]
    table = pd.DataFrame(rows, columns=["Site", "Run", "Probability", "PTM.Site.FLR"])
    named = dict.fromkeys(["Protein", "Gene", "Residue", "Sequence.Window", "All.Sites", "Precursor.Id"], "x")
    table = table.assign(
        Multiplicity=1 + table.Site.str.contains("beside"),
        Position=1,
        **named,
        **{"Precursor.Normalised": 5.0},
    )
    return SitePrecursors.of([pa.table(table[:2]), pa.table(table[2:])], ["a", "b"], Cutoff(0.75, **limits))


def test_a_sites_flr_is_that_of_the_sites_that_are_as_probable():
    rates = precursors().error_rates.set_index("Site")["Site.FLR"].to_dict()
    wanted = {
        "only": 0,
        "sure": 0.01,
        "doubted by decoys": 0.04,
        "lucky once": np.mean([0.01, 0.01, 0.03, 0.2]),
    }
    wanted["sure beside a doubtful one"] = 0.01
    assert rates == pytest.approx(wanted, abs=1e-6)


def test_the_matrix_keeps_the_sites_within_the_limit():
    limited = precursors(max_site_flr=0.02)
    assert (
        set(limited.sites().features.Site)
        == set(limited.error_rates.Site)
        == {"only", "sure", "sure beside a doubtful one"}
    )
