"""Lists the public Python names, flags and routes, which `public_surface.txt` promises to keep.

`python -m tests.public_surface` records new ones. To change or withdraw one, delete its line first.
"""

import dataclasses
import importlib
import inspect
from enum import Enum, EnumType
from functools import cached_property
from pathlib import Path
from pkgutil import iter_modules
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from fastapi.routing import iter_route_contexts
from pydantic import BaseModel

import rillwatch_surface
from rillwatch._main import build_app as build_command
from rillwatch_server._web import build_app as build_web

RECORD = Path(__file__).with_suffix(".txt")
PACKAGES = ("rillwatch", "rillwatch_protocol", "rillwatch_server", "rillwatch_station", "rillwatch_surface")
NAMESPACES = [
    f"rillwatch_surface.{one.name}" for one in iter_modules(rillwatch_surface.__path__) if one.name[0] != "_"
]


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def present():
    return {*_python_names(), *_flags(typer.main.get_command(build_command()), "rillwatch"), *_routes()}


def _shown(value):
    """The same in every run and on every Python. Of other objects, it shows only that there is one."""
    if isinstance(value, Enum):
        return _shown(value.value)
    if isinstance(value, tuple | list | frozenset):
        items = map(_shown, value)
        return f"[{', '.join(sorted(items) if isinstance(value, frozenset) else items)}]"
    if isinstance(value, Path):
        return repr(value.as_posix())
    return repr(value) if value is None or isinstance(value, str | int | float) else "..."


def _signature(name, function):
    """A line for the parameters whose order counts, and one for each of the others, so that more may come."""
    in_order = []
    for one in inspect.signature(function).parameters.values():
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        text = stars + one.name + ("" if one.default is one.empty else f"={_shown(one.default)}")
        if one.kind is one.KEYWORD_ONLY:
            yield f"python {name}(*, {text})"
        elif one.name != "self":
            in_order.append(text)
    yield f"python {name}({', '.join(in_order)})"


def _class(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rillwatch")]
    yield f"python {name}: class"
    if issubclass(kind, BaseModel):
        for field, facts in kind.model_fields.items():
            yield f"python {name}(*, {field}{'' if facts.is_required() else f'={_shown(facts.default)}'})"
    elif issubclass(kind, Enum):
        yield from (f"python {name}.{member.name} = {_shown(member)}" for member in kind)
    elif dataclasses.is_dataclass(kind) or any("__init__" in vars(base) for base in ours):
        yield from _signature(name, kind)
    for member, value in (item for base in ours for item in vars(base).items() if item[0][0] != "_"):
        if isinstance(value, property | cached_property):
            yield f"python {name}.{member}"
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield from _signature(f"{name}.{member}", getattr(kind, member))


def _python_names():
    for namespace in map(importlib.import_module, NAMESPACES):
        for name in namespace.__all__:
            if name in rillwatch_surface.__all__:  # its signature is promised under its flat name
                yield f"python {namespace.__name__}.{name}"
            else:
                yield from _named(namespace, name)
    for module in map(importlib.import_module, PACKAGES):
        for name in module.__all__:
            yield from _named(module, name)


def _named(module, name):
    value, full = getattr(module, name), f"{module.__name__}.{name}"
    if inspect.isfunction(value):
        yield from _signature(full, value)
    elif inspect.isclass(value) and value.__module__.startswith("rillwatch"):
        yield from _class(full, value)
    else:
        yield f"python {full}"


def _choices(hint):
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    if isinstance(hint, EnumType):
        return [member.value for member in hint]
    return [word for inner in get_args(hint) for word in _choices(inner)]


def _flags(command, name):
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    words = [one.name.upper() if one.required else f"[{one.name.upper()}]" for one in arguments]
    yield " ".join(["command", name, *words])
    hints = get_type_hints(command.callback) if command.callback else {}
    for one in (one for one in command.params if one not in arguments):
        choices = "|".join(_choices(hints.get(one.name)))
        default = "required" if one.required else f"= {_shown(one.default)}"
        yield " ".join(filter(None, ["command", name, *one.opts, *one.secondary_opts, choices, default]))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(inner, f"{name} {word}")


def _routes():
    app = build_web(None)
    for route in iter_route_contexts(app.routes):
        yield from (f"route {route.path} {method}" for method in route.methods if method != "HEAD")
    document = app.openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {path} {method.upper()}"
            for one in operation.get("parameters", ()):
                if one["in"] == "query":
                    yield f"{route} ?{one['name']}{' required' * one['required']}"
            for body in operation.get("requestBody", {}).get("content", {}).values():
                name = body["schema"].get("$ref", "").rpartition("/")[2]
                fields = document["components"]["schemas"].get(name, {})
                for field in fields.get("properties", ()):
                    yield f"{route} body {field}{' required' * (field in fields.get('required', ()))}"


if __name__ == "__main__":
    before, now = recorded(), present()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(before | now)), encoding="utf-8")
    print(f"Recorded {len(now - before)} new lines.")
    for line in sorted(before - now):
        print(f"Promised but gone: {line}")
    raise SystemExit(bool(before - now))
