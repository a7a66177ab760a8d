"""Made-up scans whose analytes are known."""

import numpy as np
import pytest

from phosdia import ragged
from phosdia.formats.runs.scans import Run, Scan
from phosdia.run_index.building import index_in_memory
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun, MassCalibration
from phosdia.search.extraction.unmixing import Analytes, unmix

TIMES_S, SIGMA_S = np.arange(0.0, 120.0, 2.0), 3.0
SHARED = {300.1: 1.0, 400.2: 0.8, 500.3: 0.6, 600.4: 0.5}
FIRST, SECOND = SHARED | {700.1: 0.4, 800.2: 0.2}, SHARED | {780.1: 0.4, 880.2: 0.2}


def bell(apex_s, height):
    return height * np.exp(-0.5 * ((TIMES_S - apex_s) / SIGMA_S) ** 2)


def fitted(planted, listed):
    """Each listed analyte's chromatogram over the whole run, in the scans' units; and the fit."""
    traces = {mz: np.ones(len(TIMES_S)) for mz in np.arange(1000.0, 1100.0)}
    for apex_s, height, spectrum in planted:
        for mz, intensity in spectrum.items():
            traces[mz] = traces.get(mz, 0) + intensity * bell(apex_s, height)
    mz, heights = np.array(sorted(traces)), np.array([traces[mz] for mz in sorted(traces)]).T
    scans = [Scan(2, rt_s, mz[own >= 1], own[own >= 1], 500, 520) for rt_s, own in zip(TIMES_S, heights)]
    run = IndexedRun(index_in_memory(Run.from_scans(scans), "made up"), 1)
    run.apply(Calibration(MassCalibration.wide(10.0), MassCalibration.wide(10.0), fwhm_s=2.355 * SIGMA_S))
    analytes = Analytes(
        rt_s=np.array([apex_s for apex_s, _, _ in listed]),
        starts=ragged.starts_of(np.array([len(spectrum) for *_, spectrum in listed], int)),
        mz=np.array([mz for *_, spectrum in listed for mz in spectrum]),
        intensity=np.array([value for *_, spectrum in listed for value in spectrum.values()]),
    )
    fit = unmix(run.lanes[0], analytes)
    chromatograms = np.zeros((len(listed), len(TIMES_S)))
    for own, first, scans, weights in zip(chromatograms, fit.first, fit.scans, fit.weights):
        own[first : first + scans] = run.noise * weights[:scans]
    return chromatograms, fit


@pytest.mark.parametrize("gap_s", [0.0, 4.0, 40.0])
def test_two_isomers_each_get_their_own_chromatogram(gap_s):
    planted = [(40.0, 3000, FIRST), (40.0 + gap_s, 1000, SECOND)]
    chromatograms, fit = fitted(planted, planted)
    for own, (apex_s, height, _) in zip(chromatograms, planted):
        assert own == pytest.approx(bell(apex_s, height), abs=0.02 * height)
    first, second = bell(40.0, 3000)[20], bell(40.0 + gap_s, 1000)[20]
    assert fit.shares[0, 20 - fit.first[0]] == pytest.approx(first / (first + second), abs=0.01)


def test_an_isomer_that_is_not_there_gets_next_to_nothing():
    chromatograms, _ = fitted([(40.0, 3000, FIRST)], [(40.0, 0, FIRST), (40.0, 0, SECOND)])
    assert chromatograms[1].sum() < 0.01 * chromatograms[0].sum()


def test_an_unlisted_analyte_on_one_ion_lifts_the_weight_little():
    own = (40.0, 1000, FIRST)
    chromatograms, _ = fitted([own, (40.0, 50_000, {800.2: 1.0})], [own])
    assert 1000 < chromatograms.max() < 1150


def test_a_lane_may_have_no_analytes():
    assert fitted([(40.0, 3000, FIRST)], [])[1].weights.size == 0
