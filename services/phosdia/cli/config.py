"""Settings from a YAML file."""

from pathlib import Path
from typing import Any

import yaml

from phosdia.errors import InputError
from phosdia.formats.files import UNREADABLE, first_bytes, read_text
from phosdia.formats.limits import MAX_SETTINGS_BYTES, MAX_SETTINGS_DEPTH
from phosdia.runtime.settings import parse_settings
from phosdia_client.v1.settings_pb2 import Settings

_AS_WRITTEN = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "timestamp"))


class _StrictLoader(yaml.SafeLoader):
    """Numbers stay text until the schema says what they are: YAML 1.1 makes 010 an eight and 1:30 a ninety."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark, is_alias = self.peek_event().start_mark, self.check_event(yaml.AliasEvent)
        self.depth += 1
        if self.depth > MAX_SETTINGS_DEPTH:
            raise _fault(f"it nests deeper than {MAX_SETTINGS_DEPTH} levels", mark)
        node: Any = super().compose_node(parent, index)
        self.depth -= 1
        if is_alias and not (isinstance(node, yaml.ScalarNode) and len(node.value) < 1000):
            raise _fault("an alias may stand for one short value only", mark)
        if isinstance(node, yaml.ScalarNode):
            if UNREADABLE in node.value:
                raise _fault(
                    f"{node.value[:60]!r} is in an unknown code page, so save the file as UTF-8", mark
                )
            node.tag = self.DEFAULT_SCALAR_TAG if node.tag in _AS_WRITTEN else node.tag
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """PyYAML would let a repeated key silently replace the first."""
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise _fault(f"{key.value!r} is given twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _fault(problem: str, mark: Any) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def read_config(path: Path | Settings | None) -> Settings:
    """The Python API gives settings in place of a file, and gets a copy of them."""
    if not isinstance(path, Path):
        settings = Settings()
        settings.MergeFrom(path or Settings())
        return settings
    if len(first_bytes(path, MAX_SETTINGS_BYTES + 1)) > MAX_SETTINGS_BYTES:
        reason = f"holds over {MAX_SETTINGS_BYTES >> 10} kB, which no settings do"
        raise InputError("FILE_TOO_LARGE", f"{path} {reason}. Check that it is the right file.")
    try:
        values = yaml.load(read_text(path).replace("\xa0", " "), _StrictLoader)
    except (yaml.YAMLError, KeyError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        reason = getattr(error, "problem", "it is not YAML")
        raise InputError(
            "BAD_SETTING", f"{path}{place}: {reason}. Write `key: value` lines, indented with spaces."
        ) from None
    return parse_settings(values, str(path))
