"""The public surface, a line for each thing that a program could rely on. Run it to print the lines."""

import argparse
import importlib
import inspect
from pathlib import Path

import yaml

import phosdia
import phosdia_client
from phosdia.cli.arguments import build_parser
from phosdia_console.app import public_routes
from phosdia_console.gateway import Gateway

ROOT = Path(__file__).resolve().parents[1]


def commands(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from commands(command) if name != "task" else ()
        elif action.dest != "help":
            for name in action.option_strings or [action.dest.upper()]:
                yield from (f"{parser.prog} {name} {choice}".strip() for choice in action.choices or [""])


def protos():
    for path in (ROOT / "protos" / "phosdia" / "v1").glob("*.proto"):
        file = importlib.import_module(f"phosdia_client.v1.{path.stem}_pb2").DESCRIPTOR
        for service in file.services_by_name.values():
            for rpc in service.methods:
                answer = "stream " * rpc.server_streaming + rpc.output_type.name
                yield f"rpc {service.name}.{rpc.name} {rpc.input_type.name} {answer}"
        for message in file.message_types_by_name.values():
            for field in message.fields:
                kind = getattr(field.message_type or field.enum_type, "name", field.type)
                yield f"field {path.stem} {message.name}.{field.name} {field.number} {kind}{'[]' * field.is_repeated}"
        for enum in file.enum_types_by_name.values():
            yield from (f"enum {path.stem} {enum.name}.{value.name} {value.number}" for value in enum.values)


def client():
    for name in phosdia_client.__all__:
        thing = getattr(phosdia_client, name)
        methods = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
        for label, function in [
            (name, thing),
            *((f"{name}.{k}", v) for k, v in methods if not k.startswith("_")),
        ]:
            yield from parameters(label, function)


def python_api():
    for name in phosdia.__all__:
        thing = getattr(phosdia, name)
        members = {f"{name}.{k}": v for k, v in vars(thing).items() if not k.startswith("_")}
        for label, own in ({name: thing} | (members if thing is phosdia.Results else {})).items():
            yield f"python phosdia.{label}"
            if inspect.isfunction(own):
                yield from parameters(f"phosdia.{label}", own)


def parameters(label, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {label} {own.name} {'keyword' if own.kind == own.KEYWORD_ONLY else place}"


def routes():
    for route in public_routes(Gateway({}, phosdia_client.Credentials(), 0)):
        yield from (f"route {method} {route.path}" for method in route.methods - {"HEAD"})


def chart(values, prefix="value "):
    for key, value in values.items():
        yield from chart(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]


def surface():
    values = yaml.safe_load((ROOT / "helm" / "phosdia" / "values.yaml").read_text())
    return {*commands(build_parser()), *protos(), *client(), *python_api(), *routes(), *chart(values)}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
