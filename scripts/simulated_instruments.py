"""Runs of many invented instruments, with libraries that are as imperfect as real ones, and the truth."""

from dataclasses import dataclass, replace

import numpy as np

from phosdia import ragged
from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.formats.runs.scans import Run
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.simulation.instrument import Method, acquire
from phosdia.simulation.sample import Sample, invent_proteins, invent_sample, spectra_of
from phosdia.sketch.model import ION_KINDS, SHORTEST_ION
from phosdia.sketch.spectra import Allowed, sketch_ions

# All shares and ranges here are judgements, meant to be wider than what real instruments show.
_PROTEINS, _PRESENT_SHARE, _LISTED_SHARE = 1200, 0.55, 0.75
# Most of a real library is absent from a run. So each listed peptide brings this many shuffles along.
_SHUFFLES, _IONS_A_SPECTRUM = 5, 30
_ANY_ION = Allowed(np.ones(ION_KINDS, bool), 200.0, 1800.0)


@dataclass(frozen=True)
class Simulated:
    """`apex_s` has, for each row of the `library`, when it elutes; NaN if it is absent or a decoy."""

    run: Run
    library: Library
    apex_s: np.ndarray
    method: Method


def simulate(seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    method, sample = _method(rng), _sample(rng)
    analytes, count = sample.analytes, len(sample.analytes)
    # A gradient spreads the peptides evenly.
    irt = 100 * analytes.retention.rank(pct=True).to_numpy()
    apex_s = method.gradient_s * (irt + rng.normal(0, rng.uniform(1.5, 5), count)) / 100
    is_present = rng.random(count) < _PRESENT_SHARE
    ions = rng.lognormal(np.log(method.fewest_ions) + rng.uniform(1.0, 1.9), rng.uniform(1.0, 1.5), count)
    rows = np.flatnonzero(is_present)
    spectra = _whole_spectra(sample.peptides.take(rows), analytes.charge.to_numpy()[rows], rng)
    present = Sample(
        sample.peptides.take(rows), analytes.take(rows), _varied(spectra, rng.uniform(0.35, 0.9), rng)
    )
    run = Run.from_scans(acquire(present, apex_s[rows], ions[rows], method, rng))

    listed = np.flatnonzero(rng.random(count) < _LISTED_SHARE)
    targets = sample.peptides.take(listed)
    peptides = Peptides.concatenate([targets, *(shuffle(targets, seed=1 + n) for n in range(_SHUFFLES))])
    # The column `genes` carries each entry's analyte through the assembly. A shuffle has none.
    table = analytes[["mz"]].assign(charge=analytes.charge.astype(np.uint8), irt=irt.astype(np.float32))
    table = table.take(np.tile(listed, 1 + _SHUFFLES)).reset_index(drop=True)
    table = table.assign(proteins="", genes=np.append(listed, np.full(_SHUFFLES * len(listed), -1)))
    fragments = rng.choice([6, 12, 12, 20])

    def predicted(own: Peptides) -> Library:
        return Library(own, table, _sketched(own, table.charge.to_numpy(), fragments))

    library = assemble([with_decoys(predicted(peptides), imitate=lambda _, own: predicted(own))])
    source = library.precursors.genes.to_numpy()
    is_true = (source >= 0) & is_present[source] & ~library.precursors.decoy.to_numpy()
    return Simulated(run, library, np.where(is_true, apex_s[source], np.nan), method)


def _method(rng: np.random.Generator) -> Method:
    """Short gradients and few windows, since only how crowded a window is matters."""

    def between(least: float, most: float) -> float:
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    sigma_s, windows = 2.0, int(rng.choice([4, 8, 16]))
    return Method(
        gradient_s=between(60, 200) * sigma_s,
        cycle_s=sigma_s / between(0.6, 2.0),
        sigma_s=sigma_s,
        window_mz=800 / windows,
        windows=windows,
        scatter_ppm=between(1, 7),
        fewest_ions=int(rng.choice([1, 2, 3, 5])),
        noise_peaks=int(between(50, 1500)),
        width_spread=rng.uniform(0.1, 0.3),
        survey_spread=rng.uniform(0.7, 1.5),
        tailing=rng.uniform(0, 0.6),
        flicker=rng.uniform(0.05, 0.35),
    )


def _sample(rng: np.random.Generator) -> Sample:
    """Enriched for phosphopeptides, or without any."""
    sample = invent_sample(invent_proteins(_PROTEINS, rng), rng, most_phosphates=2)
    if rng.random() < 0.5:
        return sample
    peptides = sample.peptides.without_site_modification()
    return replace(
        sample, peptides=peptides, analytes=sample.analytes.assign(mz=peptides.mz(sample.analytes.charge))
    )


def _sketched(peptides: Peptides, charges: np.ndarray, count: int) -> Fragments:
    ions = sketch_ions(peptides, charges, np.full(len(peptides), count), _ANY_ION)
    highest = ions.intensity[ions.starts[ragged.owners(ions.starts)]]
    return replace(ions, intensity=ions.intensity / highest)


def _whole_spectra(peptides: Peptides, charges: np.ndarray, rng: np.random.Generator) -> Fragments:
    """The sketch model's ions, and by the simulator's rules those that are too short for it."""
    ruled = spectra_of(peptides, charges, rng)
    both = Fragments.concatenate(
        [_sketched(peptides, charges, _IONS_A_SPECTRUM), ruled.keep(ruled.ordinal < SHORTEST_ION)]
    )
    both = both.take(np.arange(2 * len(peptides)).reshape(2, -1).T.ravel())
    return replace(both, starts=both.starts[::2])


def _varied(spectra: Fragments, spread: float, rng: np.random.Generator) -> Fragments:
    """As at another collision energy: each spectrum leans to its light or its heavy ions, and each ion strays."""
    lean = rng.normal(0, spread, len(spectra.starts) - 1)[ragged.owners(spectra.starts)]
    factors = rng.lognormal(0, spread, len(spectra.mz)) * (spectra.mz / 600) ** lean
    return replace(spectra, intensity=(spectra.intensity * factors).astype(np.float32))
