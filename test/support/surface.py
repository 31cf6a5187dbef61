"""What the package offers to other programs. Run on a release, it prints that as JSON."""

import inspect
import json
import re
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path

import safe_cbf_ros
from safe_cbf_ros.cli.arguments import build_parser
from safe_cbf_ros.config import SECTIONS, describe

PACKAGE = Path(safe_cbf_ros.__file__).resolve().parent
WITH_ALL = ("", ".adapters", ".config", ".report", ".sim")
DOCUMENTED = (".safety.guard:Guard", ".sim.plants:Pendulum", ".cli:main")


def arguments(function):
    """Name, kind and default of each argument. A default that is no plain value reads as `...`."""

    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "..."

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters]


def names():
    """Each offered name, and each public member of a class, with its arguments if it has any."""
    offered = [f"{m}:{n}" for m in WITH_ALL for n in import_module(f"safe_cbf_ros{m}").__all__]
    found = {}
    for name in (*offered, *DOCUMENTED):
        module, _, attribute = name.partition(":")
        value = getattr(import_module(f"safe_cbf_ros{module}"), attribute)
        is_enum = inspect.isclass(value) and issubclass(value, Enum)
        found[name] = arguments(value) if callable(value) and not is_enum else None
        if is_enum:
            found |= {f"{name}.{item.name}={item.value}": None for item in value}
        elif inspect.isclass(value):
            members = (
                [*dir(value), *(f.name for f in fields(value))]
                if is_dataclass(value)
                else dir(value)
            )
            for member in (m for m in members if not m.startswith("_")):
                part = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments(part) if callable(part) else None
    return found


def flags():
    (commands,) = build_parser()._subparsers._group_actions
    return [
        f"{command} {flag}"
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    ]


def parameters():
    found = []
    for section, kind in SECTIONS.items():
        for field in fields(kind):
            p = describe(f"{section.replace('barriers', 'barriers.any')}.{field.name}")
            found += [
                f"{p.name}: {p.type} {choice}".strip() for choice in p.limits.get("choices", [""])
            ]
    sources = "".join(path.read_text("utf-8") for path in (PACKAGE / "nodes").rglob("*.py"))
    return found + sorted(
        {f"node option {n}" for n in re.findall(r'option\(\w+, "(\w+)"', sources)}
    )


def messages():
    found = {}
    for path in sorted((PACKAGE.parent / "msg").glob("*.msg")):
        lines = (line.partition("#")[0].split() for line in path.read_text("utf-8").splitlines())
        found[path.stem] = [" ".join(words) for words in lines if words]
    return found


def executables():
    return sorted(
        path.name
        for path in (PACKAGE.parent / "scripts").iterdir()
        if not path.suffix and path.is_file()
    )


if __name__ == "__main__":
    parts = (names, flags, parameters, messages, executables)
    text = json.dumps({part.__name__: part() for part in parts})
    print(re.sub(r'(?:(?<=null,)|(?<=\]\],)) (?=")', "\n", text))
