"""Real SWATH chromatograms of two synthetic isomers (Rosenberger et al. 2017)."""

import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from support import shared, texts

from phosdia.formats.libraries.transitions import read_transitions
from phosdia.formats.runs.numpress import decode_numpress
from phosdia.formats.runs.scans import Run, Scan
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.run_index.building import index_in_memory
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.backbones import group_backbones
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun, MassCalibration
from phosdia.search.localisation.isomer_probabilities import localise
from phosdia.search.localisation.site_evidence import SiteEvidence, learn_from_run

ANNOTATED = {29.51: "ANSS(UniMod:21)PTTNIDHLK(UniMod:259)", 30.60: "ANS(UniMod:21)SPTTNIDHLK(UniMod:259)"}


def query(name, sql):
    with closing(
        sqlite3.connect(f"{shared(f'data/isomer_pair/{name}').as_uri()}?immutable=1", uri=True)
    ) as database:
        return pd.read_sql(sql, database)


def as_run(transitions):
    """Each chromatogram becomes a peak at its transition's m/z, in every scan."""
    blobs = query("run013.sqMass", "SELECT * FROM DATA JOIN CHROMATOGRAM ON ID = CHROMATOGRAM_ID")
    blobs = blobs.set_index(["NATIVE_ID", "COMPRESSION"]).DATA.map(zlib.decompress)
    transitions = transitions.drop_duplicates("ProductMz")
    times = [decode_numpress(blobs[str(name), 5], "linear") for name in transitions.id]
    traces = np.array(
        [
            np.interp(times[0], own, decode_numpress(blobs[str(name), 6], "slof"))
            for name, own in zip(transitions.id, times)
        ]
    )
    mz, centre = transitions.ProductMz.to_numpy(), transitions.PrecursorMz.iloc[0]
    return Run.from_scans(
        [Scan(2, rt_s, mz, heights, centre - 5, centre + 5) for rt_s, heights in zip(times[0], traces.T)]
    )


@pytest.mark.parametrize("charge", [2, 3])
def test_each_peak_gets_its_annotated_site(charge, tmp_path):
    transitions = query(
        "library.pqp",
        """SELECT t.ID id, t.PRODUCT_MZ ProductMz, t.LIBRARY_INTENSITY LibraryIntensity, t.DETECTING detecting,
                  p.TRAML_ID name, p.PRECURSOR_MZ PrecursorMz, p.CHARGE PrecursorCharge, p.LIBRARY_RT iRT
           FROM TRANSITION t JOIN TRANSITION_PRECURSOR_MAPPING m ON m.TRANSITION_ID = t.ID
           JOIN PRECURSOR p ON p.ID = m.PRECURSOR_ID WHERE NOT t.DECOY""",
    ).query("PrecursorCharge == @charge")
    transitions.assign(ModifiedPeptide=transitions.name.str[:-2]).query("detecting == 1").to_csv(
        tmp_path / "library.csv"
    )
    library = assemble([with_decoys(read_transitions(tmp_path / "library.csv"))])
    run = as_run(transitions)
    indexed = IndexedRun(index_in_memory(run, "run013"), 1)
    indexed.apply(Calibration(MassCalibration.wide(20.0), MassCalibration.wide(20.0), fwhm_s=15.0))
    rows = pd.DataFrame(
        {"lane": 0, "backbone": 0, "row": np.int32(0), "rt_s": 60 * np.array(list(ANNOTATED))}
    )
    peaks = AcceptedPeaks(indexed, group_backbones(library)[0], rows)
    sites = localise(SiteEvidence(learn_from_run(peaks, library), np.arange(2)))
    assert np.array(texts(sites.isomers))[sites.is_called].tolist() == list(ANNOTATED.values())
    assert (sites.confidence[sites.is_called] > 0.5).all()
