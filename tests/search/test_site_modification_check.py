import pandas as pd
import pytest

from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.notation import parse_valid
from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.library import Library, write_library
from phosdia.search.server import _require_site_modification
from phosdia_client.v1.settings_pb2 import PRESET_ACETYL, Settings


def stored(path, site_modification):
    peptides = parse_valid(["PEPKTIDEK"], SiteModification.parse(site_modification))
    write_library(Library(peptides, pd.DataFrame({"charge": [2]}), Fragments.empty(1)), path)
    return path


def test_settings_and_results_must_agree_with_the_library(tmp_path):
    library, spectra = (
        stored(tmp_path / "library.arrow", "GG@K"),
        stored(tmp_path / "spectra.arrow", "Phospho@STY"),
    )
    with pytest.raises(InputError, match="localise GG@K, but the site modification is Acetyl@K"):
        _require_site_modification(Settings(preset=PRESET_ACETYL), library)
    with pytest.raises(InputError, match="localised Phospho@STY, but"):
        _require_site_modification(Settings(), library, [tmp_path])
    # A damaged file is for the step to report, so that a job makes it anew.
    spectra.write_bytes(spectra.read_bytes()[:100])
    _require_site_modification(Settings(), library, [tmp_path])
