"""Spectra of an ion trap, and of other modifications than phosphate."""

import numpy as np
import pandas as pd
import pytest
from support import shared

from phosdia.chemistry.fragments import B, Ladders, Y
from phosdia.chemistry.notation import parse_valid
from phosdia.chemistry.site_modification import SiteModification
from phosdia.formats.dda import read_dda
from phosdia.formats.libraries.msp import read_msp
from phosdia.simulation.resolution import fragment_tolerance
from phosdia.simulation.simphospho import ETD_RATIOS
from phosdia.simulation.workflows import localise_spectra, simulate_library

METHYL = SiteModification.parse("Methyl@GSDNV")


@pytest.mark.parametrize(
    ("name", "tolerance_mz"),
    [
        ("pyascore_velos_cid.mgf.gz", 0.5),
        ("pyascore_test_spectra.mzML", 0.05),
        ("deepflr_multi.mgf.gz", 0.05),
    ],
)
def test_real_spectra_tell_their_resolution(name, tolerance_mz, caplog):
    spectra = read_dda(shared(f"data/dda/{name}"))
    assert fragment_tolerance(spectra, 0, name) == tolerance_mz
    assert fragment_tolerance(spectra, 0.02, name) == 0.02
    assert ("not to be trusted" in caplog.text) == (tolerance_mz == 0.5)


def write_mgf(path, written, peptide):
    """The b and y ions of `peptide`, as a spectrum that is said to be of `written`."""
    own, ordinals = parse_valid([peptide], METHYL), np.arange(1, 9)
    ions = [Ladders(own).mz(np.zeros(8, int), np.array(series), ordinals, 1, 0) for series in (B, Y)]
    peaks = "".join(f"{mz:.4f} 100\n" for mz in np.concatenate(ions))
    path.write_text(f"BEGIN IONS\nPEPMASS={own.mz(2)[0]:.4f}\nCHARGE=2+\nSEQ={written}\n{peaks}END IONS\n")
    return path


def test_a_methyl_is_simulated_and_found_where_it_is(tmp_path):
    """Methyl serine weighs what threonine does, so PEFTLGDFK is a spectrum whose site is known."""
    plain = write_mgf(tmp_path / "plain.mgf", "PEFSLGDFK", "PEFSLGDFK")
    counts = simulate_library([plain], None, 1, ETD_RATIOS, False, 0, tmp_path, site_modification=METHYL)
    assert counts["isomers"] == 3
    assert len(read_msp(tmp_path / "library.sptxt", METHYL)) == 6
    query = write_mgf(tmp_path / "query.mgf", "PEFSLG[Methyl]DFK", "PEFTLGDFK")
    arguments = ([query], tmp_path / "library.sptxt", None, 0, 20, tmp_path)
    localise_spectra(*arguments, site_modification=METHYL, peptides_in_spectra=True)
    (match,) = pd.read_csv(tmp_path / "matches.tsv", sep="\t").itertuples()
    assert (match.peptide, match.localised) == ("PEFS(UniMod:34)LGDFK", True)
    assert match.dot == pytest.approx(1)
