"""Dotted names: what each means, and which section it belongs to. And the shipped files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ConfigError
from .parameter_file import MAX_NAME
from .schema import Parameter, nearest, parameters_of, quote
from .sections import SECTIONS

# Every ROS node has these.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def describe(name: str) -> Parameter:
    """Return the type, default, description and limits of a dotted name."""
    section, key = _split(name)
    parameters = parameters_of(SECTIONS[section.partition(".")[0]])
    key, _, entry = key.partition(".")
    if key not in parameters:
        raise ConfigError(f"{section}.{key}: unknown parameter ({nearest(key, parameters)})")
    if entry and parameters[key].shape == "map":
        return replace(parameters[key], name=name, shape="scalar", default=None)
    return replace(parameters[key], name=name)


def shipped_config(name: str) -> Path:
    """Return the path of a configuration that comes with the package, such as `pendulum`."""
    package = Path(__file__).resolve().parents[1]
    folders = [package / "shipped", package.parent / "config"]
    folders += [prefix / "share" / package.name / "config" for prefix in package.parents]
    paths = {path.stem: path for folder in folders[::-1] for path in folder.glob("*.yaml")}
    stem = name.removesuffix(".yaml")
    if stem not in paths:
        raise ConfigError(f"no shipped configuration {quote(name)} ({nearest(stem, paths)})")
    return paths[stem]


def dotted(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        # Checked here, once, so that every later message can show a name as it is.
        if len(name) > MAX_NAME or not name.isprintable():
            raise ConfigError(
                f"the name {quote(name)} is too long, or holds an invisible character"
            )
        if name.startswith("barriers.") and name.endswith(".k_alpha"):
            name = name.removesuffix("k_alpha") + "K_alpha"
        entries = dotted(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
        for entry, item in (entries or {name: None}).items():
            if flat.get(entry) is not None and item is not None:
                raise ConfigError(f"{entry} is given twice")
            if flat.get(entry) is None:
                flat[entry] = item
    return flat


def _split(name: str) -> tuple[str, str]:
    """Split a dotted name into its section, such as `barriers.wedge`, and the rest."""
    section, _, key = name.partition(".")
    if section not in SECTIONS:
        hint = _home_of(section) or nearest(section, SECTIONS)
        raise ConfigError(f"unknown section {quote(section)} ({hint})")
    if section == "barriers" and key:
        barrier, _, key = key.partition(".")
        section = f"barriers.{barrier}"
    return section, key


def _home_of(key: str) -> str:
    """Suggest the section in which a misplaced key belongs."""
    homes = [name for name, section in SECTIONS.items() if key in parameters_of(section)]
    home = homes[0].replace("barriers", "barriers.NAME") if homes else ""
    return home and f"did you mean '{home}.{key}'?"


def _check_home(section: str, key: str) -> None:
    if key not in parameters_of(SECTIONS[section.partition(".")[0]]) and (hint := _home_of(key)):
        raise ConfigError(f"{section}.{key}: unknown parameter ({hint})")


def by_section(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Dotted names, grouped by their section, such as `system` or `barriers.wedge`."""
    grouped: dict[str, dict[str, Any]] = {"system": {}}
    for name, value in values.items():
        if name.partition(".")[0] in _ROS_PARAMETERS:
            continue
        section, key = _split(name)
        if key:
            _check_home(section, key)
            grouped.setdefault(section, {})[key] = value
        elif value is not None:
            raise ConfigError(f"{section}: expected `name: value` entries, found {quote(value)}")
        elif section not in SECTIONS:
            grouped.setdefault(section, {})  # an empty barrier must not vanish
    return grouped
