"""From a file or a mapping to a `Config`, and back to dotted names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..config.barrier_section import BarrierConfig
from ..config.names import by_section, dotted
from ..config.parameter_file import MAX_BYTES, read_parameters
from ..config.schema import build_section, parameters_of
from ..config.sections import SECTIONS
from ..errors import ConfigError, InputError
from ..text import read_text
from .arm.sources import from_folder
from .arm.system import arm_system
from .configuration import Config


def load_config(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a ROS 2 parameter file. `overrides` are by dotted name, and None unsets one."""
    try:
        text = read_text(Path(path), MAX_BYTES)
    except InputError as error:
        raise ConfigError(str(error)) from None
    try:
        values, warnings = read_parameters(text, SECTIONS)
        values = dotted(values)
        for name, value in values.items():  # A map lies relative to the file that names it.
            if name.startswith("barriers.") and name.endswith(".map") and isinstance(value, str):
                values[name] = str(Path(path).parent / os.path.expanduser(value))
        for name in {"system.urdf", "system.srdf"} & set(values):
            values[name] = from_folder(values[name], Path(path).parent)
        for name, value in dotted(overrides or {}).items():
            values = {k: v for k, v in values.items() if not f"{k}.".startswith(f"{name}.")}
            if value is not None:
                values[name] = value
        return _build(values, tuple(warnings))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def config_from_dict(values: Mapping[str, Any]) -> Config:
    """Build a configuration from what stands below `ros__parameters`, nested or dotted."""
    return _build(dotted(values), ())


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
    values = dotted(filled)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def _build(values: Mapping[str, Any], warnings: tuple[str, ...]) -> Config:
    grouped = by_section(values)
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
