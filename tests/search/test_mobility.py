"""A diaPASEF run, from the ion events of its .d folder to its calls."""

import numpy as np
import pandas as pd
import pytest
from support import rng
from timstof import acquire_events, usual_mobility, write_d

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.formats.library import Library
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.run_index.cache import open_index
from phosdia.search.extraction.expected_mobility import MobilityCalibration
from phosdia.search.run_search import search_run


@pytest.fixture(scope="module")
def planted(sample):
    analytes = sample.analytes
    return analytes.assign(
        mobility=usual_mobility(analytes, rng(7)),
        precursor=precursor_fingerprints(sample.peptides, analytes.charge.to_numpy()),
    )


@pytest.fixture(scope="module")
def index(sample, planted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("timstof")
    scans = acquire_events(sample, planted.mobility.to_numpy(), rng(8))
    return open_index(write_d(scans, folder / "run.d"), folder / "cache", 2)


def calls(index, library, planted):
    peaks = search_run(index, assemble([with_decoys(library)]), "run").peaks.to_pandas().query("is_called")
    best = peaks.sort_values("score").drop_duplicates("precursor", keep="last")
    return best.merge(planted, on="precursor", suffixes=("", "_planted"))


def test_precursors_are_found_at_their_mobility_and_the_run_teaches_what_to_expect(index, library, planted):
    found = calls(index, library, planted)
    assert len(found) > 0.8 * planted.mz.between(400, 1200).sum()
    assert (found.mobility - found.mobility_planted).abs().quantile(0.95) < 0.004
    assert 0.01 < (found.expected_mobility - found.mobility_planted).abs().median() < 0.02


def test_a_librarys_mobilities_are_calibrated_to_the_run(index, library, planted):
    listed = np.where(np.arange(len(planted)) % 10, 0.05 + 0.9 * planted.mobility, np.nan).astype(np.float32)
    library = Library(library.peptides, library.precursors.assign(ion_mobility=listed), library.fragments)
    found = calls(index, library, planted.assign(is_listed=~np.isnan(listed)))
    errors = (found.expected_mobility - found.mobility_planted).abs().groupby(found.is_listed)
    assert errors.median()[True] < 0.002 and errors.median()[False] < 0.03
    assert errors.size()[False] > 0.08 * len(found)


def test_a_rare_charge_borrows_the_others_lines_or_is_sought_everywhere():
    mz, charge = np.linspace(400, 900, 60), np.array([2] * 57 + [4] * 3)
    listed = 0.5 + mz / 1500 + rng(1).normal(0, 0.03, 60)
    measured = np.where(np.arange(60) == 5, 1.5, 1.02 * listed)
    fits = MobilityCalibration.fit(mz, charge, listed, measured)
    asked = pd.DataFrame({"mz": 600.0, "charge": [2, 4, 2, 4, 1], "listed": [0.9, 0.8, *[np.nan] * 3]})
    expected = fits.expect(*(values.to_numpy() for _, values in asked.items()))
    np.testing.assert_allclose(expected.mobility[:2], [0.918, 0.816], atol=1e-3)
    assert expected.sigma[0] < expected.sigma[1] < expected.sigma[2] < expected.sigma[3]
    assert 0.9 < expected.mobility[3] / expected.mobility[2] < 1 and np.isnan(expected.mobility[4])
