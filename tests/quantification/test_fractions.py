import numpy as np
import pytest
from support import design_of, rng

from phosdia.runtime.notes import collect_notes
from phosdia.statistics.samples import fractions_of, sample_design

_ = np.nan


def summed(values, normalisation="none", **columns):
    design = design_of("a" * len(values[0]), **columns)
    return fractions_of(design).summed(np.array(values, float), normalisation)


def test_fractions_are_summed_and_their_repeats_averaged():
    sums = summed([[10, 30, 5, 1, _], [_, 30, _, _, _]], replicate="rrrss", fraction="11212")
    assert sums.ravel() == pytest.approx([25, 1, 30, _], nan_ok=True)


def test_a_sample_that_lacks_a_fraction_has_no_quantity_for_its_precursors():
    with collect_notes() as notes:
        sums = summed([[99, 1, 98], [10, 90, 10]], replicate="rrs", fraction="121")
    assert sums.ravel() == pytest.approx([100, 98, 100, _], nan_ok=True)
    assert "missing from s. Left out 1 quantity" in notes[0]


def test_each_injections_loading_is_removed_wherever_the_precursors_lie():
    random, count = rng(), 400
    truth = random.lognormal(12, 1, (count, 1)) * np.where(np.arange(count)[:, None] < 60, [1, 1, 4, 4], 1)
    first = np.clip(random.uniform(-1, 2, (count, 1)) + random.normal(0, 0.2, (count, 4)), 0, 1)
    loading = np.array([[1, 1], [3, 0.5], [1 / 3, 1], [1, 2]])
    values = (truth[:, :, None] * np.dstack([first, 1 - first]) * loading).reshape(count, 8)
    sums = summed(values, "median", replicate="rrssttuu", fraction="12" * 4)
    assert sums / sums[:, :1] == pytest.approx(truth / truth[:, :1], rel=0.02)


@pytest.mark.parametrize(("batches", "samples"), [("1212", 1), ("1122", 2)])
def test_batches_part_samples_only_if_a_fraction_recurs(batches, samples):
    design = design_of("aaaa", replicate="1111", fraction="1212", batch=batches)
    assert len(sample_design(design)) == samples


def test_samples_with_too_few_precursors_to_be_normalised_are_named(caplog):
    summed([[1, 2, 3, 4]], "median", replicate=["x", "x", "y", "y"], fraction=["1", "2", "1", "2"])
    assert "Did not normalise 2 samples (x, y)" in caplog.text
