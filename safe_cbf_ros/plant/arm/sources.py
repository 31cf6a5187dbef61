"""Finds and reads the files that describe a robot: URDF, xacro, SRDF, and `package://` paths."""

import os
import re
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import ConfigError, InputError
from ...text import read_text

TOPIC = "robot_description"  # As `system.urdf`, it stands for the topic of that name.
_MAX_BYTES = 8_000_000
_PACKAGES = {"pinocchio": "pin"}

Arguments = Mapping[str, str] | None  # Of a xacro file.


def optional(module: str) -> Any:
    """Import a library that only arms need."""
    try:
        return import_module(module)
    except ImportError:
        package = _PACKAGES.get(module, module)
        raise ConfigError(
            f"an arm needs the Python package {package}: pip install {package}"
        ) from None


def is_xml(source: str) -> bool:
    return source.lstrip().startswith("<")


def from_folder(source: Any, folder: Path) -> Any:
    """A parameter file's path to a description, made absolute if the file is found from there."""
    if not isinstance(source, str) or source == TOPIC or is_xml(source):
        return source
    path = locate(source, folder.absolute())
    return str(path) if os.path.isfile(path) else source


def locate(name: str, folder: Path | None) -> Path:
    """The file that `name` means in a description that lies in `folder`. It may not exist."""
    if not name.startswith("package://"):
        return (folder or Path()) / os.path.expanduser(name.removeprefix("file://"))
    package, _, rest = name.removeprefix("package://").partition("/")
    above = [folder, *folder.parents] if folder else []
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    index = Path("share", "ament_index", "resource_index", "packages", package)
    roots = [Path(p, "share", package) for p in prefixes if Path(p, index).exists()]
    roots += [parent / package for parent in above]
    # A checkout need not be named as its package.
    roots += above if rest else []
    return next((root / rest for root in roots if (root / rest).exists()), Path(name))


def read_description(
    source: str, where: str, arguments: Arguments = None
) -> tuple[str, Path | None]:
    """The XML of a file or of the text itself, with any macros expanded, and its folder."""
    if source == TOPIC:
        raise ConfigError(
            f"{where}: only a node can read the topic {TOPIC}; name the file instead, "
            f"as with --set {where}=FILE"
        )
    if is_xml(source):
        return source, None
    path = locate(source, Path.cwd())
    try:
        text = read_text(path, _MAX_BYTES)
    except InputError as error:
        raise ConfigError(f"{where}: {error}") from None
    folder = path.absolute().parent
    uses_macros = path.suffix == ".xacro" or "<xacro:" in text
    return _expand(path, folder, where, dict(arguments or {})) if uses_macros else text, folder


def parse_robot(text: str, where: str) -> ElementTree.Element:
    try:
        robot = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        before = "\n".join(text.strip().splitlines()[: error.position[0]])
        start = max(before.rfind("<link "), before.rfind("<joint "))
        near = f", in or after {before[start:].partition('>')[0][:80]}>" if start >= 0 else ""
        raise ConfigError(f"{where}: broken XML ({error}{near})") from None
    if robot.tag != "robot":
        raise ConfigError(f"{where}: expected a <robot> element, found <{robot.tag[:40]}>")
    return robot


def exempt_pairs(source: str, arguments: Arguments = None) -> set[frozenset[str]]:
    """The pairs of links whose collisions an SRDF disables."""
    robot = parse_robot(read_description(source, "system.srdf", arguments)[0], "system.srdf")
    pairs = robot.iter("disable_collisions")
    return {frozenset((pair.get("link1", ""), pair.get("link2", ""))) for pair in pairs}


def _expand(path: Path, folder: Path, where: str, given: dict[str, str]) -> str:
    xacro, arguments = optional("xacro"), optional("xacro.substitution_args")

    def find(package: str) -> str:
        named = (p for p in (folder, *folder.parents) if (p / "package.xml").exists())
        found = locate(f"package://{package}/", folder)
        if not found.exists() and (own := next(named, None)) is not None:
            found = own if f">{package}<" in (own / "package.xml").read_text("utf-8") else found
        if not found.exists():
            raise xacro.XacroException(f"the package {package} is not found")
        return str(found)

    # xacro knows only the ament index, and offers no other way to add to it.
    original, arguments._eval_find = arguments._eval_find, find
    try:
        return str(xacro.process_file(str(path), mappings=dict(given)).toxml())
    except (xacro.XacroException, xacro.xml.parsers.expat.ExpatError, OSError, RecursionError) as e:
        cause = " ".join(str(e).split())
        raise ConfigError(
            f"{where}: xacro failed on {path}: {cause}{_remedy(cause, path, given)}"
        ) from None
    finally:
        arguments._eval_find = original


def _remedy(cause: str, path: Path, given: Mapping[str, str]) -> str:
    """A vendor's default is often a dummy, which fails later and under another name."""
    names = re.findall(r"Undefined substitution argument (\w+)", cause)
    declared = re.findall(r"<xacro:arg\s+name=.(\w+)", path.read_text("utf-8", "replace"))
    if not (unset := names or [name for name in declared if name not in given]):
        return ""
    subject = (
        f"Set {unset[0]}" if names else f"It may need some of {', '.join(unset[:12])}. Set them"
    )
    return f". {subject} under system.xacro_args, or with --xacro-arg {unset[0]}:=VALUE for `init`"
