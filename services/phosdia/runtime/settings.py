"""Defaults and limits for the settings proto, and settings from a user's YAML."""

import difflib
from collections.abc import Iterable
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from phosdia.errors import InputError
from phosdia_client.v1 import settings_pb2
from phosdia_client.v1.settings_pb2 import Settings

_DEFAULTS: dict[str, dict[str, Any]] = {
    "library": {
        "enzyme": "trypsin",
        "missed_cleavages": 1,
        "min_length": 7,
        "max_length": 30,
        "min_charge": 2,
        "max_charge": 3,
        "min_mz": 350,
        "max_mz": 1400,
        "min_phosphates": 0,
        "max_phosphates": 1,
        "fixed_modifications": "Carbamidomethyl@C",
        "variable_modifications": "",
        "max_variable_modifications": 1,
        "max_isomers": 0,
        "fragments": 16,
        "max_precursors": 30_000_000,
        "model": "",
        "excise_methionine": True,
        "digest_fasta": False,
        "decoys": "DECOYS_SHUFFLE",
        "entrapment": "ENTRAPMENT_NONE",
        "prefer": "PREFERENCE_MEASURED",
        "screen_above": 500_000,
        "site_modification": "Phospho@STY",
    },
    "search": {
        "fdr": 0.01,
        "passes": 2,
        "fine_tune": True,
        "focus_fdr": 0.3,
        "library_runs": 20,
        "network": False,
        "network_model": "",
    },
    "cohort": {
        "normalisation": "NORMALISATION_RETENTION_TIME",
        "min_site_probability": 0.75,
        "max_flr": 1,
        "max_site_flr": 1,
        "pool_sites": True,
        "borrow_peaks": True,
        "site_scope": "SITE_SCOPE_RUN",
    },
    "statistics": {
        "min_replicates": 2,
        "alpha": 0.05,
        "method": "TEST_METHOD_MODERATED",
        "min_set_size": 5,
        "clusters": 6,
        "matrix_scale": "MATRIX_SCALE_DETECT",
        "formula": "",
        "min_fold_change": 1,
    },
}
_PROTEOME = {"library": {"max_phosphates": 0, "fragments": 12}}
# A modified lysine is not cut, so these peptides are longer and take more charges. It is no missed cleavage.
_ON_LYSINE = {"missed_cleavages": 1, "max_length": 35, "max_charge": 4, "max_phosphates": 2}
_LYSINE_PRESETS = {settings_pb2.PRESET_GLYGLY: "GG@K", settings_pb2.PRESET_ACETYL: "Acetyl@K"}
# A phosphate hinders cleavage, and a site list leaves room for the larger space that this takes.
_WITH_SITES = {
    "library": {
        "missed_cleavages": 2,
        "min_phosphates": 1,
        "max_phosphates": 2,
        "variable_modifications": "Oxidation@M, Acetyl@^",
    }
}
# A job screens its runs before it predicts, and so can afford all forms in which phosphopeptides are commonly found.
_PHOSPHO_JOB_FROM_FASTA = {
    "library": {
        "enzyme": "trypsin/p",
        "missed_cleavages": 2,
        "max_length": 35,
        "max_charge": 4,
        "max_phosphates": 3,
        "variable_modifications": "Oxidation@M, Acetyl@^",
        "max_precursors": 60_000_000,
    }
}
_LIMITS = {
    "library.missed_cleavages": (0, 5),
    "library.min_length": (5, 60),
    "library.max_length": (5, 60),
    "library.min_charge": (1, 6),
    "library.max_charge": (1, 6),
    "library.min_mz": (0, 10_000),
    "library.max_mz": (0, 10_000),
    "library.min_phosphates": (0, 5),
    "library.max_phosphates": (0, 5),
    "library.max_variable_modifications": (0, 4),
    "library.max_isomers": (0, 4096),
    "library.fragments": (4, 100),
    "library.max_precursors": (1, 2**31 - 1),
    "library.screen_above": (0, 2**31 - 1),
    "search.fdr": (0.0001, 0.5),
    "search.passes": (1, 2),
    "search.focus_fdr": (0.01, 1),
    "search.library_runs": (1, 2**31 - 1),
    "cohort.min_site_probability": (0, 1),
    "cohort.max_flr": (0, 1),
    "cohort.max_site_flr": (0, 1),
    "statistics.min_replicates": (1, 1000),
    "statistics.alpha": (0, 1),
    "statistics.min_set_size": (1, 1000),
    "statistics.clusters": (1, 1000),
    "statistics.min_fold_change": (1, 1000),
}


def resolve(given: Settings, with_sites: bool = False, *, is_job_from_fasta: bool = False) -> Settings:
    """`given` with every default filled in, and checked."""
    settings = json_format.ParseDict(_DEFAULTS, Settings(preset=settings_pb2.PRESET_PHOSPHO))
    if given.preset == settings_pb2.PRESET_PROTEOME:
        json_format.ParseDict(_PROTEOME, settings)
    elif is_job_from_fasta:
        json_format.ParseDict(_PHOSPHO_JOB_FROM_FASTA, settings)
    if modification := _LYSINE_PRESETS.get(given.preset):
        json_format.ParseDict(_ON_LYSINE | {"site_modification": modification}, settings.library)
    if with_sites:
        json_format.ParseDict(_WITH_SITES, settings)
    settings.MergeFrom(given)
    for section, defaults in _DEFAULTS.items():
        part = getattr(settings, section)
        for field, value in part.ListFields():
            if field.enum_type and not (value and value in field.enum_type.values_by_number):
                setattr(part, field.name, defaults[field.name])
    for key, (lowest, highest) in _LIMITS.items():
        section, name = key.split(".")
        if not lowest <= (value := getattr(getattr(settings, section), name)) <= highest:
            raise InputError("BAD_SETTING", f"{key} is {value:g}, but must be from {lowest} to {highest}.")
    for name in ("length", "charge", "mz", "phosphates"):
        if getattr(settings.library, f"min_{name}") > getattr(settings.library, f"max_{name}"):
            raise InputError(
                "BAD_SETTING", f"library.min_{name} is above library.max_{name}. Change one of them."
            )
    return settings


def chosen_site_modification(given: Settings) -> str:
    """Empty if the settings leave it to the default, so that a stored library or result may decide."""
    return given.library.site_modification or _LYSINE_PRESETS.get(given.preset, "")


def choice_name(message: Any, field: str) -> str:
    """An enum field's value as the YAML file spells it, such as `retention_time`."""
    return _choices(message.DESCRIPTOR.fields_by_name[field])[getattr(message, field)]


def _choices(field: Any) -> dict[int, str]:
    prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
    return {choice.number: choice.name.removeprefix(prefix).lower() for choice in field.enum_type.values[1:]}


def parse_settings(values: Any, source: str) -> Settings:
    """From nested dictionaries, as YAML gives them. `source` names them in errors."""
    settings = Settings()
    _fill(settings, values, source, "")
    return settings


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, 1, 0.6)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"The choices are {', '.join(known)}."


def _fill(message: Message, values: Any, source: str, prefix: str) -> None:
    if not isinstance(values, dict | None):
        raise InputError(
            "BAD_SETTING", f"{source}: {prefix.rstrip('.') or 'the file'} must hold `key: value` lines."
        )
    fields: Any = message.DESCRIPTOR.fields_by_name
    for key, value in (values or {}).items():
        if key not in fields:
            sections: list[Any] = [f for f in Settings.DESCRIPTOR.fields if f.message_type]
            known = (
                [*fields]
                if prefix
                else [*fields, *(f"{s.name}.{f.name}" for s in sections for f in s.message_type.fields)]
            )
            raise InputError(
                "BAD_SETTING", f"{source}: there is no setting {prefix}{key}. {suggestion(str(key), known)}"
            )
        if fields[key].message_type:
            _fill(getattr(message, key), value, source, f"{prefix}{key}.")
        elif value is not None:
            _set(message, fields[key], value, f"{source}: {prefix}{key}")


def _set(message: Message, field: Any, value: Any, where: str) -> None:
    if field.enum_type:
        names = {
            name: field.enum_type.values_by_number[number].name for number, name in _choices(field).items()
        }
        value = value if value in names.values() else str(value).replace("-", "_")
        if value not in names.values() and value.lower() not in names:
            raise InputError("BAD_SETTING", f"{where} cannot be {value!r}. {suggestion(str(value), names)}")
        value = names.get(str(value).lower(), value)
    elif field.is_repeated:
        value = value if isinstance(value, list) else [value]
    elif field.type == FieldDescriptor.TYPE_STRING and isinstance(value, list):
        value = ", ".join(map(str, value))
    try:
        if isinstance(value, bool) and field.type != FieldDescriptor.TYPE_BOOL:
            raise TypeError
        json_format.ParseDict({field.name: value}, message)
    except (json_format.ParseError, TypeError, ValueError):
        kinds = {
            FieldDescriptor.TYPE_STRING: "text",
            FieldDescriptor.TYPE_BOOL: "true or false",
            FieldDescriptor.TYPE_DOUBLE: "a number, such as 0.5",
        }
        raise InputError(
            "BAD_SETTING", f"{where} is {value!r}, but must be {kinds.get(field.type, 'a whole number')}."
        ) from None
