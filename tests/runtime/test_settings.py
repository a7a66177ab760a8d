import re
from pathlib import Path

import pytest

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.runtime.settings import resolve
from phosdia_client.v1.settings_pb2 import NORMALISATION_NONE, Settings


def settings_from(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return resolve(read_config(tmp_path / "c.yaml"))


def test_given_values_override_the_preset_even_when_zero(tmp_path):
    settings = settings_from(
        tmp_path,
        "preset: proteome\nlibrary: {missed_cleavages: 0}\nsearch: {fdr: 1e-3}\ncohort: {normalisation: none}",
    )
    assert (settings.library.max_phosphates, settings.library.missed_cleavages, settings.search.fdr) == (
        0,
        0,
        0.001,
    )
    assert settings.cohort.normalisation == NORMALISATION_NONE
    assert resolve(settings) == settings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("library:\n  max_lenght: 9", "no setting library.max_lenght. Did you mean 'max_length'"),
        ("missed_cleavages: 2", "Did you mean 'library.missed_cleavages'"),
        ("preset: fosfo", "preset cannot be 'fosfo'"),
        ("search: {fdr: 5}", "search.fdr is 5, but must be from"),
        ("search: {fdr: 1%}", "must be a number"),
        ("library: {min_charge: 4}", "min_charge is above"),
        ("library: 3", "library must hold"),
        ("search: {}\nsearch: {}", "line 2: 'search' is given twice"),
        ("a: !!python/object/apply:os.getcwd []", "line 1: could not determine a constructor"),
    ],
)
def test_a_bad_setting_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        settings_from(tmp_path, text)


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    sections = [field for field in Settings.DESCRIPTOR.fields if field.message_type]
    keys = {f"{section.name}.{field.name}" for section in sections for field in section.message_type.fields}
    assert set(re.findall(r"^\| `(\w+\.\w+)`", manual, re.MULTILINE)) == keys
