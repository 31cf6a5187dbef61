"""From a file or a mapping to a `Config`, and back to dotted names."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ConfigError, InputError
from ..text import read_text
from .arm.sources import from_folder
from .arm.system import arm_system
from .barrier_section import BarrierConfig
from .configuration import SECTIONS, Config
from .parameter_file import MAX_BYTES, MAX_NAME, read_parameters
from .schema import Parameter, build_section, nearest, parameters_of, quote

# Every ROS node has these.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def load_config(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a ROS 2 parameter file. `overrides` are by dotted name, and None unsets one."""
    try:
        text = read_text(Path(path), MAX_BYTES)
    except InputError as error:
        raise ConfigError(str(error)) from None
    try:
        values, warnings = read_parameters(text, SECTIONS)
        values = _dotted(values)
        for name, value in values.items():  # A map lies relative to the file that names it.
            if name.startswith("barriers.") and name.endswith(".map") and isinstance(value, str):
                values[name] = str(Path(path).parent / os.path.expanduser(value))
        for name in {"system.urdf", "system.srdf"} & set(values):
            values[name] = from_folder(values[name], Path(path).parent)
        for name, value in _dotted(overrides or {}).items():
            values = {k: v for k, v in values.items() if not f"{k}.".startswith(f"{name}.")}
            if value is not None:
                values[name] = value
        return _build(values, tuple(warnings))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def config_from_dict(values: Mapping[str, Any]) -> Config:
    """Build a configuration from what stands below `ros__parameters`, nested or dotted."""
    return _build(_dotted(values), ())


def flatten(config: Config) -> dict[str, Any]:
    """Return every parameter by dotted name, None where unset. `config_from_dict` reads it."""
    sections = {name: getattr(config, name) for name in SECTIONS if name != "barriers"}
    sections |= {f"barriers.{name}": barrier for name, barrier in config.barriers.items()}
    filled = {
        name: {
            k: v
            for k in parameters_of(SECTIONS[name.partition(".")[0]])
            if (v := getattr(section, k)) != {}
        }
        for name, section in sections.items()
    }
    values = _dotted(filled)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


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


def _dotted(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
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
        entries = _dotted(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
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


def _build(values: Mapping[str, Any], warnings: tuple[str, ...]) -> Config:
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
    sections: dict[str, Any] = {"barriers": {}}
    if grouped["system"].get("urdf"):
        interface = grouped.setdefault("interface", {})
        chosen = build_section(SECTIONS["interface"], interface, "interface").joints
        sections["system"], interface["joints"] = arm_system(grouped.pop("system"), chosen)
        if chosen and chosen != interface["joints"]:
            order = ", ".join(interface["joints"])
            warnings += (f"interface.joints: states and commands are in the order {order}",)
    for section, entries in grouped.items():
        kind, dot, barrier = section.partition(".")
        if dot:
            sections["barriers"][barrier] = build_section(BarrierConfig, entries, section)
        else:
            sections[kind] = build_section(SECTIONS[kind], entries, section)
    return Config(**sections, file_warnings=warnings)
