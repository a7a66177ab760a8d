"""The API's reference page, from the comments of the protos."""

from collections.abc import Iterator
from typing import Any

from google.longrunning import operations_pb2
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet

_OURS = ".phosdia.v1."
_ORDER = (
    "coordinator",
    "files",
    "library",
    "prediction",
    "search",
    "statistics",
    "simulation",
    "settings",
    "common",
)


def reference_page(descriptors: bytes) -> str:
    files = {
        file.name.rpartition("/")[2].removesuffix(".proto"): file
        for file in FileDescriptorSet.FromString(descriptors).file
    }
    lines = [
        "# API reference",
        "",
        "Generated from `protos/phosdia/v1` by `make stubs`. [API](api.md) tells how to call it.",
    ]
    for name in sorted(files, key=_ORDER.index):
        lines += ["", f"## {name}.proto", *_sections(files[name])]
    return "\n".join(lines) + "\n"


def _sections(file: FileDescriptorProto) -> Iterator[str]:
    comments = {
        tuple(place.path): " ".join(place.leading_comments.split())
        for place in file.source_code_info.location
    }

    def section(
        name: str, path: tuple[int, int], headings: list[str], rows: list[list[str]]
    ) -> Iterator[str]:
        yield from ("", f"### {name}", "", comments[path])
        if rows:
            yield from ("", _row([*headings, "Meaning"]), "|" + "---|" * (len(headings) + 1))
            # In all three kinds, the members are field 2.
            yield from (_row([*cells, comments[(*path, 2, number)]]) for number, cells in enumerate(rows))

    for number, service in enumerate(file.service):
        rows = [[f"`{rpc.name}`", _link(rpc.input_type), _answer(rpc)] for rpc in service.method]
        yield from section(
            service.name, (file.SERVICE_FIELD_NUMBER, number), ["RPC", "Request", "Answer"], rows
        )
    for number, message in enumerate(file.message_type):
        rows = [[f"`{field.name}`", _type(field, message)] for field in message.field]
        yield from section(message.name, (file.MESSAGE_TYPE_FIELD_NUMBER, number), ["Field", "Type"], rows)
    for number, enum in enumerate(file.enum_type):
        rows = [[f"`{value.name}`"] for value in enum.value]
        yield from section(enum.name, (file.ENUM_TYPE_FIELD_NUMBER, number), ["Value"], rows)


def _answer(rpc: Any) -> str:
    if result := rpc.options.Extensions[operations_pb2.operation_info].response_type:
        return f"operation, then {_link(_OURS + result)}"
    return "stream of " * rpc.server_streaming + _link(rpc.output_type)


def _type(field: FieldDescriptorProto, message: Any) -> str:
    for entry in message.nested_type:
        if field.type_name.endswith(f".{entry.name}"):
            return "map of {} to {}".format(*(_type(part, entry) for part in entry.field))
    name = _link(field.type_name) or field.Type.Name(field.type).removeprefix("TYPE_").lower()
    return "list of " * (field.label == field.LABEL_REPEATED) + "optional " * field.proto3_optional + name


def _link(full_name: str) -> str:
    name = full_name.removeprefix(_OURS)
    return f"[{name}](#{name.lower()})" if full_name.startswith(_OURS) else name.lstrip(".")


def _row(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
