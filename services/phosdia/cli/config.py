"""Settings from a YAML file."""

from pathlib import Path
from typing import Any

import yaml

from phosdia.errors import InputError
from phosdia.formats.files import read_text
from phosdia.runtime.settings import parse_settings
from phosdia_client.v1.settings_pb2 import Settings


class _StrictLoader(yaml.SafeLoader):
    """PyYAML would let a repeated key silently replace the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    try:
        values = yaml.load(read_text(path).replace("\xa0", " "), _StrictLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        reason = getattr(error, "problem", "it is not YAML")
        raise InputError(
            "BAD_SETTING", f"{path}{place}: {reason}. Write `key: value` lines, indented with spaces."
        ) from None
    return parse_settings(values, str(path))
