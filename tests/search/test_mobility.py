"""A diaPASEF run, from the ion events of its .d folder to its calls."""

import numpy as np
import pandas as pd
import pytest
from support import rng
from timstof import acquire_events, usual_mobility, write_d

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.isomers import positional_isomers
from phosdia.formats.library import Library
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.run_index.cache import open_index
from phosdia.search.extraction.expected_mobility import MobilityCalibration
from phosdia.search.run_search import search_run
from phosdia.simulation.sample import Sample


@pytest.fixture(scope="module")
def with_twins(sample, library):
    """A library and its analytes. Some phosphopeptides get a second isomer that co-elutes, 0.03 lower in mobility."""
    analytes = sample.analytes.assign(mobility=usual_mobility(sample.analytes, rng(7)), twin=False)
    analytes["precursor"] = precursor_fingerprints(sample.peptides, analytes.charge.to_numpy())
    isomers, parents = positional_isomers(sample.peptides)
    names = precursor_fingerprints(isomers, analytes.charge.to_numpy()[parents])
    others = np.flatnonzero(~np.isin(names, analytes.precursor))
    others = others[np.unique(parents[others], return_index=True)[1]][:100]
    twins = analytes.take(parents[others]).assign(precursor=names[others], twin=True)
    both = Library.concatenate([library, library.take(parents[others]).as_isomers(isomers.take(others))])
    analytes = pd.concat([analytes, twins.assign(mobility=twins.mobility - 0.03)], ignore_index=True)
    return both, analytes


@pytest.fixture(scope="module")
def planted(with_twins):
    return with_twins[1]


def stacked(scan):
    """One window becomes two, in frames of their own, which overlap in mobility."""
    if scan.lower_mz != 560:
        return [scan]
    return [
        scan._replace(
            rt_s=scan.rt_s + later_s,
            **{name: getattr(scan, name)[own] for name in ("mz", "intensity", "mobility")},
            lower_mobility=lower,
            upper_mobility=upper,
        )
        for later_s, lower, upper in ((0.0, 0.6, 0.92), (0.1, 0.86, scan.upper_mobility))
        for own in [(lower + 0.001 < scan.mobility) & (scan.mobility < upper)]
    ]


@pytest.fixture(scope="module")
def index(with_twins, planted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("timstof")
    sample = Sample(with_twins[0].peptides, planted, with_twins[0].fragments)
    scans = acquire_events(sample, planted.mobility.to_numpy(), rng(8))
    scans = [own for scan in scans for own in stacked(scan)]
    return open_index(write_d(scans, folder / "run.d"), folder / "cache", 2)


def calls(index, library, planted):
    peaks = search_run(index, assemble([with_decoys(library)]), "run").peaks.to_pandas().query("is_called")
    return peaks.merge(planted, on="precursor", suffixes=("", "_planted"))


@pytest.fixture(scope="module")
def found(index, with_twins):
    return calls(index, *with_twins)


def test_precursors_are_found_at_their_mobility_and_the_run_teaches_what_to_expect(found, planted):
    assert found.precursor.nunique() > 0.8 * planted.mz.between(400, 1200).sum()
    assert (found.mobility - found.mobility_planted).abs().quantile(0.95) < 0.004
    assert 0.01 < (found.expected_mobility - found.mobility_planted).abs().median() < 0.02


def test_isomers_that_coelute_at_two_mobilities_are_two_peaks(found, planted):
    twins = found[found.twin & (found.confidence > 0.75)]
    assert len(twins) > 0.5 * (planted.twin & planted.mz.between(400, 1200)).sum()
    assert ((twins.mobility - twins.mobility_planted).abs() < 0.005).mean() > 0.95


def test_a_peak_that_two_stacked_windows_show_counts_once(index, found, planted):
    assert [own.tier for own in index.ranges].count(1) == 1
    own = found[found.mz.between(560, 640)]
    assert own.precursor.nunique() > 0.8 * planted.mz.between(560, 640).sum()
    assert own.precursor.duplicated().mean() < 0.03


@pytest.mark.integration
def test_a_librarys_mobilities_are_calibrated_to_the_run(index, with_twins):
    library, planted = with_twins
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
