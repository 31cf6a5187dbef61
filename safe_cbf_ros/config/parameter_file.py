"""Reads a ROS 2 parameter file into dotted names. Scalars stay text until the schema types them."""

import re
from collections.abc import Collection
from typing import Any

import yaml

from ..errors import ConfigError
from .schema import FALSE_WORDS, TRUE_WORDS, nearest, quote

MAX_BYTES = 256 * 1024
MAX_VALUES = 20_000
MAX_NESTING = 16
MAX_NAME = 200
_MARKER = "ros__parameters"
_OUR_NODES = ("safety_filter", "learner", "pendulum_sim")


def read_parameters(text: str, sections: Collection[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the parameters by dotted name, and warnings of what ROS itself would refuse.

    A node's own block overrides `/**`. A block that holds none of `sections` is another node's.
    """
    reader = _Reader()
    try:
        _check_nesting(text)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise ConfigError(_yaml_problem(error) + _invisible_space(text)) from None
    except ConfigError:
        raise
    except (ValueError, OverflowError):  # PyYAML converts these two without a check
        raise ConfigError("not valid YAML: a \\U escape or %YAML version is too large") from None
    if not isinstance(root, yaml.MappingNode):
        raise ConfigError(f"expected a ROS 2 parameter file that starts with `/**:`, `{_MARKER}:`")
    blocks: dict[str, dict[str, Any]] = {}
    for name, value in reader.flatten(root, "", 0).items():
        node, marker, key = name.partition(f".{_MARKER}.")
        if not marker and value is None and name.endswith(_MARKER):
            continue
        if not marker:
            raise ConfigError(_outside_marker(name))
        blocks.setdefault(node, {})[key] = value

    shared: dict[str, Any] = {}
    specific: dict[str, Any] = {}
    for node, block in blocks.items():
        if node.strip("/*") == "":
            shared |= block
        elif node.endswith(_OUR_NODES) or any(key.split(".")[0] in sections for key in block):
            for key, value in block.items():
                if specific.setdefault(key, value) != value:
                    raise ConfigError(
                        f"{quote(key)}: {quote(node)} and another node give different values"
                    )
    return shared | specific, list(dict.fromkeys(reader.warnings))


class _Reader:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._seen: set[int] = set()
        self._count = 0

    def flatten(self, node: yaml.MappingNode, prefix: str, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        values: dict[str, Any] = {}
        keys: set[str] = set()
        for key, child in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"line {line}: a key must be a name")
            self._visit(child, depth)
            name = prefix + key.value.strip()
            if key.tag.endswith(":merge") and isinstance(child, yaml.MappingNode):
                merged |= self.flatten(child, prefix, depth + 1)
                continue
            if isinstance(child, yaml.MappingNode):
                entries = self.flatten(child, f"{name}.", depth + 1) or {name: None}
            else:
                entries = {name: self._value(child, depth + 1)}
            if name in keys or values.keys() & entries.keys():
                raise ConfigError(f"line {line}: {quote(key.value)} is given twice")
            keys.add(name)
            values |= entries
        return merged | values

    def _value(self, node: yaml.Node, depth: int) -> Any:
        line = node.start_mark.line + 1
        if isinstance(node, yaml.ScalarNode):
            if node.style is None and node.value in ("y", "Y", "n", "N"):
                self._warn_bare(node)
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.MappingNode):
            raise ConfigError(f"line {line}: a list cannot hold `name: value` entries")
        for child in node.value:
            self._visit(child, depth)
        kinds = [_ros_type(child) for child in node.value]
        if "list" in kinds:
            self.warnings.append(f"line {line}: ROS refuses a list of lists; write one flat list")
        elif {"integer", "double"} <= set(kinds):
            self.warnings.append(f"line {line}: ROS refuses 1 and 1.0 in one list; write 1.0")
        for child, kind in zip(node.value, kinds, strict=True):
            if kind == "bool" and "string" in kinds:
                self._warn_bare(child)
        return [self._value(child, depth + 1) for child in node.value]

    def _warn_bare(self, node: yaml.ScalarNode) -> None:
        self.warnings.append(
            f"line {node.start_mark.line + 1}: ROS reads a bare {node.value} as a boolean and "
            f'refuses the file; quote it: "{node.value}"'
        )

    def _visit(self, node: yaml.Node, depth: int) -> None:
        """Aliases can make a small file endless, so count what they expand to."""
        self._count += 1
        if self._count > MAX_VALUES or depth > MAX_NESTING:
            raise ConfigError(f"more than {MAX_VALUES} values, or nested over {MAX_NESTING} deep")
        if id(node) in self._seen:
            self.warnings.append("ROS refuses YAML aliases (*name); write the values out")
        self._seen.add(id(node))


def _check_nesting(text: str) -> None:
    """PyYAML recurses once for each level, so count levels and values before it builds them."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_NESTING or count > MAX_VALUES:
            raise ConfigError(f"more than {MAX_VALUES} values, or nested over {MAX_NESTING} deep")


def _ros_type(node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        return "list"
    if node.style is not None:
        return "string"
    if node.value.lower() in TRUE_WORDS | FALSE_WORDS:
        return "bool"
    if re.fullmatch(r"[-+]?\d+", node.value):
        return "integer"
    return "double" if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", node.value) else "string"


def _outside_marker(name: str) -> str:
    for part in name.split("."):
        if part != _MARKER and nearest(part, [_MARKER]).startswith("did"):
            return f"unknown key {quote(part)} ({nearest(part, [_MARKER])})"
    return f"{quote(name)} must stand below `/**:` and then `{_MARKER}:`; check the indentation"


def _invisible_space(text: str) -> str:
    before, found, _ = text.partition("\N{NO-BREAK SPACE}")
    line = before.count("\n") + 1
    return f"; line {line} holds a no-break space, retype it as a plain one" if found else ""


def _yaml_problem(error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return "not valid YAML: " + " ".join(str(error).split())
    problem = " ".join(filter(None, (error.context, error.problem)))[:200]
    hint = "; indent with spaces, not tabs" if "'\\t'" in problem else ""
    return f"line {error.problem_mark.line + 1}: not valid YAML: {problem}{hint}"
