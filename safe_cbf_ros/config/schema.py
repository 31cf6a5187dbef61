"""Builds a section from raw values, by the types and limits that its fields declare."""

import difflib
import functools
import math
import numbers
import operator
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any

from ..errors import ConfigError

TRUE_WORDS = frozenset({"true", "yes", "on", "y"})
FALSE_WORDS = frozenset({"false", "no", "off", "n"})
# Beyond these, the squares and products that the model and the filter take overflow.
LARGEST, SMALLEST = 1e15, 1e-15
_LIMITS = {
    "minimum": (operator.ge, "at least"),
    "maximum": (operator.le, "at most"),
    "above": (operator.gt, "above"),
    "below": (operator.lt, "below"),
}


@dataclass(frozen=True)
class Parameter:
    """What the schema says of one parameter."""

    name: str
    item: Any  # bool, int, float or str
    shape: str  # scalar, list or map
    default: Any  # None: required, or chosen automatically
    required: bool
    description: str
    limits: Mapping[str, Any]

    @property
    def type(self) -> str:
        """The type in ROS's words, such as `double[]`."""
        word = {bool: "bool", int: "integer", float: "double", str: "string"}[self.item]
        return {"scalar": word, "list": f"{word}[]", "map": f"map of {word}"}[self.shape]

    @property
    def limits_text(self) -> str:
        """The limits in words; empty if there are none."""
        if "choices" in self.limits:
            return "one of " + ", ".join(str(c) for c in self.limits["choices"] if c != "")
        return " and ".join(f"{_LIMITS[kind][1]} {at:g}" for kind, at in self.limits.items())


def quote(value: Any) -> str:
    """Show a user's value on one short line."""
    text = repr(str(value) if isinstance(value, str) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def nearest(name: str, options: Iterable[str]) -> str:
    """Suggest the option nearest to a wrong name, or list them if none is near."""
    by_lower = {option.lower(): option for option in reversed(list(options))}
    match = difflib.get_close_matches(name.lower()[:100], by_lower, n=1, cutoff=0.6)
    if match:
        return f"did you mean '{by_lower[match[0]]}'?"
    return "expected one of " + ", ".join(reversed(by_lower.values()))


def state_indices(names: Iterable[str], states: Sequence[str], where: str) -> tuple[int, ...]:
    """Return where the named states stand in the state vector."""
    indices: list[int] = []
    for name in names:
        if name not in states:
            raise ConfigError(f"{where}: {quote(name)} is not a state ({nearest(name, states)})")
        if states.index(name) in indices:
            raise ConfigError(f"{where}: {quote(name)} is named twice")
        indices.append(states.index(name))
    return tuple(indices)


def check_length(values: Sequence[Any] | None, names: Sequence[str], where: str) -> None:
    """Refuse a list that is given but has not one value for each name."""
    if values is not None and len(values) != len(names):
        raise ConfigError(
            f"{where}: expected {len(names)} value(s), for {', '.join(names)}; found {len(values)}"
        )


@functools.cache
def parameters_of(section: type) -> dict[str, Parameter]:
    """Return the parameters that a section's class declares."""
    hints, parameters = typing.get_type_hints(section), {}
    for field in fields(section):
        hint = hints[field.name]
        if typing.get_origin(hint) in (types.UnionType, typing.Union):
            hint = typing.get_args(hint)[0]
        shape, item = "scalar", hint
        if typing.get_origin(hint) is tuple:
            shape, item = "list", typing.get_args(hint)[0]
        elif typing.get_origin(hint) is dict:
            shape, item = "map", typing.get_args(hint)[1]
        limits = dict(field.metadata)
        description = limits.pop("description")
        default = {} if field.default_factory is not MISSING else field.default
        required = default is MISSING
        parameters[field.name] = Parameter(
            field.name, item, shape, None if required else default, required, description, limits
        )
    return parameters


def build_section(section: type, values: Mapping[str, Any], prefix: str) -> Any:
    """Build `section` from values keyed by dotted names below `prefix`. None means unset."""
    parameters = parameters_of(section)
    given: dict[str, Any] = {}
    for key, value in values.items():
        name, _, entry = key.partition(".")
        if name not in parameters:
            raise ConfigError(f"{prefix}.{name}: unknown parameter ({nearest(name, parameters)})")
        parameter, where = parameters[name], f"{prefix}.{key}"
        if value is None:
            continue
        if (parameter.shape == "map") != bool(entry):
            expected = parameter.type if entry else "entries of the form `name: value`"
            raise ConfigError(f"{prefix}.{name}: expected {expected}")
        if entry:
            given.setdefault(name, {})[entry] = _item(value, parameter, where)
        elif parameter.shape == "scalar":
            given[name] = _item(value, parameter, where)
        elif items := _items(value):
            given[name] = tuple(_item(item, parameter, where) for item in items)
    for name, parameter in parameters.items():
        if parameter.required and name not in given:
            raise ConfigError(f"{prefix}.{name} is required. {parameter.description}")
    return section(**given)


def _items(value: Any) -> list[Any]:
    """A scalar is a list of one, and a matrix is read row by row."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return [value]
    rows = [row if isinstance(row, list | tuple) else [row] for row in value]
    if len({len(row) for row in rows}) > 1:
        return list(value)
    return [item for row in rows for item in row]


def _item(value: Any, parameter: Parameter, where: str) -> Any:
    try:
        item = _CONVERTERS[parameter.item](value)
    except (ValueError, TypeError, OverflowError):
        wanted = {bool: "true or false", int: "a whole number", float: "a finite number"}
        hint = ""
        if isinstance(value, bool) and parameter.item is str:
            hint = '; put names such as "y" and "n" in quotes'
        elif isinstance(value, str) and "," in value:
            hint = "; use a decimal point, and [brackets] around a list"
        raise ConfigError(
            f"{where}: expected {wanted.get(parameter.item, 'text')}, found {quote(value)}{hint}"
        ) from None
    choices = parameter.limits.get("choices")
    if choices is not None:
        for choice in choices:
            if str(choice).lower() == str(item).lower():
                return choice
        raise ConfigError(f"{where}: unknown value {quote(item)} ({nearest(item, choices)})")
    if not all(_LIMITS[kind][0](item, limit) for kind, limit in parameter.limits.items()):
        raise ConfigError(f"{where}: must be {parameter.limits_text}, found {item:g}")
    if parameter.item in (int, float) and abs(item) > LARGEST:
        raise ConfigError(f"{where}: must be at most {LARGEST:g} in size, found {item:g}")
    if parameter.limits.get("above") == 0 and item < SMALLEST:
        raise ConfigError(f"{where}: must be at least {SMALLEST:g}, found {item:g}")
    return item


def _to_float(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError
    return number


def _to_int(value: Any) -> int:
    if not (number := _to_float(value)).is_integer():
        raise ValueError
    return int(number)


def _to_bool(value: Any) -> bool:
    word = str(value).lower()
    if word not in TRUE_WORDS | FALSE_WORDS:
        raise ValueError
    return word in TRUE_WORDS


def _to_str(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError
    return str(value).strip()


_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    float: _to_float,
    int: _to_int,
    bool: _to_bool,
    str: _to_str,
}
