"""The kernels that read the index, against plain NumPy on the scans themselves."""

import numpy as np
import pytest
from scipy import stats
from support import rng

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.curves import Curve
from phosdia.formats.runs.scans import Run, Scan
from phosdia.run_index.building import index_in_memory
from phosdia.search.extraction.evidence import MAX_SCANS, bell_at, fit_trace, log_odds
from phosdia.search.extraction.indexed_run import FWHM_IN_SIGMAS, Calibration, IndexedRun, MassCalibration
from phosdia.search.extraction.isolation import isolation_in, isotope_heights
from phosdia.search.extraction.lanes import NOT_SEEN, PPM, RAW, SIGNAL, TRACE_ROWS, MassAccuracy, extract
from phosdia.search.identification.peak_widths import half_widths

ACCURACY = MassAccuracy(tolerance_ppm=12.0, steady_ppm=2.0, faint_ppm=5.0)
BY_RT, BY_MZ = (
    Curve(np.array([0.0, 200]), np.array([-3.0, 6])),
    Curve(np.array([200.0, 1200]), np.array([8.0, 2])),
)
# At 512 the bins change their width.
IONS = np.array([200.1, 511.995, 512.0, 777.4, 1199.6])


@pytest.fixture(scope="module")
def recorded():
    random = rng()
    mz = [np.sort(random.choice(IONS, 8) * (1 + 1e-6 * random.normal(5, 25, 8))) for _ in range(200)]
    return Run.from_scans(
        [Scan(2, float(n), own, random.lognormal(5, 1, 8), 600, 602) for n, own in enumerate(mz)]
    )


@pytest.fixture(scope="module")
def run(recorded):
    run, masses = IndexedRun(index_in_memory(recorded, "run"), 1), MassCalibration(ACCURACY, BY_RT, BY_MZ)
    run.apply(Calibration(fragments=masses, precursors=masses, fwhm_s=5.0))
    return run


def plain_trace(recorded, noise, mz, first, count):
    """By scan: the signal, height and mass error of the best centroid."""
    wanted = mz * (1 + 1e-6 * (BY_RT(recorded.rt_s[first + count // 2]) + BY_MZ(int(mz) + 0.5)))
    rows = []
    for scan in range(first, first + count):
        own = slice(*recorded.starts[scan : scan + 2])
        ppm, height = 1e6 * (recorded.mz[own].astype(float) / wanted - 1), recorded.intensity[own] / noise
        z = ppm / np.sqrt(ACCURACY.steady_ppm**2 + ACCURACY.faint_ppm**2 / np.maximum(height, 0.5))
        signal = height / (1 + (z / 2.5) ** 4) * (np.abs(ppm) <= ACCURACY.tolerance_ppm)
        rows.append([values[signal.argmax()] for values in (signal, height, ppm)])
    return np.array(rows).T


@pytest.mark.parametrize("mz", IONS)
def test_traces_fits_and_log_odds_are_what_their_formulae_give(run, recorded, mz):
    lane, trace, seen_any = run.lanes[0], np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), 0
    for rt_s in (0.0, 17.3, 61.5, 120.9, 199.0):
        elution = bell_at(lane, rt_s, 1.0, np.zeros(MAX_SCANS, np.float32))
        scans = slice(elution.first, elution.first + elution.scans)
        profile = np.exp(-0.5 * ((recorded.rt_s[scans] - rt_s) * FWHM_IN_SIGMAS / 5) ** 2) + 0.01
        signal, height, ppm = plain_trace(recorded, run.noise, mz, elution.first, elution.scans)
        chance, seen = extract(lane, mz, elution.first, elution.scans, trace), signal > 0
        ours = trace[:, : elution.scans]
        np.testing.assert_allclose(ours[SIGNAL], signal, rtol=1e-3)
        np.testing.assert_allclose(ours[[RAW, PPM]][:, seen], [height[seen], ppm[seen]], rtol=1e-4, atol=1e-3)
        assert (chance == NOT_SEEN) == (not seen.any())
        seen_any += seen.any()
        if seen.any():
            fit = [
                signal @ profile / (profile @ profile),
                signal @ profile / np.linalg.norm(signal) / np.linalg.norm(profile),
            ]
            assert fit_trace(trace, elution)[:2] == pytest.approx(fit, rel=1e-3)
        expected, observed = 3.0 * profile / lane.floor[scans], height / lane.floor[scans]
        recorded_share = 0.9 * expected**2 / (1 + expected**2)
        mass_fit = stats.t.pdf(ppm, 5, scale=np.sqrt(2.0**2 + 5.0**2 / np.maximum(height, 0.5)))
        height_fit = stats.t.pdf(np.log(observed / np.maximum(expected, 1)) / 0.8, 3) / stats.t.pdf(0, 3)
        height_fit *= np.sqrt(np.maximum(np.minimum(observed, expected), 1))
        ratios = 1 - recorded_share + seen * recorded_share * mass_fit * height_fit / chance
        assert log_odds(lane, trace, chance, elution, 3.0) == pytest.approx(np.log(ratios).sum(), abs=0.02)
    assert seen_any >= 3


def test_chance_is_the_density_of_centroids_around_a_trace(run):
    """Each scan has 8 / 5 centroids around an ion, spread over a Gaussian of 25 ppm."""
    trace = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32)
    assert extract(run.lanes[0], 777.4, 90, 20, trace) == pytest.approx(
        1.6 * stats.norm.pdf(0, scale=25), rel=0.3
    )
    assert {extract(run.lanes[0], mz, 90, 20, trace) for mz in (30.0, 400.0, 9000.0)} == {NOT_SEEN}


@pytest.mark.parametrize(("mz", "charge"), [(600.5, 2), (601.3, 3), (601.75, 2), (599.4, 3)])
def test_fragment_isotopes_follow_from_dealing_out_the_isolated_precursors_neutrons(run, mz, charge):
    lane, neutrons, share = run.lanes[0], np.arange(12), 0.4
    elution = bell_at(lane, 50.0, 1.0, np.zeros(MAX_SCANS, np.float32))
    isotopes = mz + neutrons * ISOTOPE_STEP / charge
    passed = stats.logistic.cdf(np.minimum(isotopes - 600, 602 - isotopes), scale=0.1)
    envelope = stats.poisson.pmf(neutrons, mz * charge / MASS_OF_EQUAL_ISOTOPES)
    heights = [(envelope * passed) @ stats.binom.pmf(kept, neutrons, share) for kept in (0, 1)]
    in_wide_window = envelope @ stats.binom.pmf(0, neutrons, share)
    ours = isotope_heights(isolation_in(lane, elution, mz, charge), share * mz * charge)
    assert ours == pytest.approx(np.array(heights) / in_wide_window, abs=2e-3)


@pytest.mark.parametrize("fwhm_s", [2.2, 3.0, 9.0])
def test_a_peaks_width_is_right_however_few_its_points(fwhm_s):
    times_s, apex_s = np.tile(1.5 * np.arange(25), (30, 1)), rng().uniform(15, 21, 30)
    heights = np.exp(-0.5 * ((times_s - apex_s[:, None]) * FWHM_IN_SIGMAS / fwhm_s) ** 2)
    assert np.median(sum(half_widths(heights, times_s, apex_s))) == pytest.approx(fwhm_s, rel=0.02)
