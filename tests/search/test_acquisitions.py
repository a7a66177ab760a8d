"""One sample, acquired in the odd ways that instruments have. Each must give what the plain run gives."""

import numpy as np
import pandas as pd
import pytest
from support import rng

from phosdia.formats.runs.scans import Run, Scan
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.search.run_search import search_run
from phosdia.simulation.instrument import Method, acquire

METHOD = Method()


@pytest.fixture(scope="module")
def search(library):
    searchable = assemble([with_decoys(library)])

    def search(scans):
        peaks = search_run(Run.from_scans(scans), searchable, "run").peaks.to_pandas().query("is_called")
        peaks = peaks.assign(quantity=peaks.areas.map(sum)).sort_values("score")
        return peaks.drop_duplicates("precursor", keep="last").set_index("precursor")

    return search


@pytest.fixture(scope="module")
def scans(sample):
    analytes = sample.analytes
    return acquire(
        sample, METHOD.gradient_s * analytes.retention.to_numpy(), analytes.ions.to_numpy(), METHOD, rng(5)
    )


@pytest.fixture(scope="module")
def plain(search, scans):
    return search(scans)


def ratios(found, plain):
    return (found.quantity / plain.quantity).dropna()


def test_an_ion_that_passes_two_faims_voltages_is_one_peak_with_the_sum_of_both(search, scans, plain):
    def weaker(scan):
        return scan._replace(rt_s=scan.rt_s + 0.03, intensity=0.4 * scan.intensity, faims_v=-65.0)

    found = search([both for scan in scans for both in (scan._replace(faims_v=-45.0), weaker(scan))])
    assert len(ratios(found, plain)) > 0.97 * len(plain)
    assert ratios(found, plain).between(1.3, 1.5).mean() > 0.97


def test_windows_that_move_lose_no_precursor_that_they_isolate(search, sample, plain):
    """They step up by 3 m/z twice, which hands precursors to another window, and creep a little each cycle."""
    analytes, scans = sample.analytes, []
    for third in range(3):
        method = Method(first_mz=METHOD.first_mz + 3.0 * (third - 1))
        whole = acquire(
            sample,
            method.gradient_s * analytes.retention.to_numpy(),
            analytes.ions.to_numpy(),
            method,
            rng(5),
        )
        scans += [scan for scan in whole if int(scan.rt_s // 100) == third]

    def jittered(scan):
        shift = 0.0005 * scan.rt_s * (scan.level == 2)
        return Scan(*scan[:4], scan.lower_mz + shift, scan.upper_mz + shift)

    found = search([jittered(scan) for scan in scans])
    assert len(found) > 0.97 * len(plain)
    assert ratios(found, plain).median() == pytest.approx(1, abs=0.03)


def test_a_pause_inflates_no_quantity(search, scans, plain):
    found = search([scan for scan in scans if scan.level == 1 or not 120 <= scan.rt_s < 200])
    is_clear = ~pd.Series(plain.rt_s).between(115, 205)
    assert plain.index[is_clear].isin(found.index).mean() > 0.97
    assert np.quantile(ratios(found, plain), 0.995) < 1.5
