"""Writes the parameter reference: `python -m safe_cbf_ros.config.reference`."""

from ..plant.configuration import MAX_DRAWS
from ..plant.symbolic.barriers import MAX_CONSTRAINTS
from ..plant.symbolic.expressions import (
    MAX_CALL_DEPTH,
    MAX_DEPTH,
    MAX_FACTORS,
    MAX_LENGTH,
    MAX_POWER,
    MAX_SPLIT_DEPTH,
    MAX_TERMS,
)
from ..plant.symbolic.plant import MAX_CONTROLS, MAX_STATES
from .barrier_section import MAX_DEGREE
from .parameter_file import MAX_BYTES, MAX_NAME, MAX_NESTING, MAX_VALUES
from .schema import LARGEST, SMALLEST, Parameter, parameters_of
from .sections import SECTIONS

_INTRODUCTION = f"""\
# Parameters

<!-- Generated: python -m safe_cbf_ros.config.reference > docs/parameters.md -->

One ROS 2 parameter file configures the nodes, `safe-cbf` and the library. It needs the states, the
controls and their limits, and a [barrier](barriers.md) to filter. `safe-cbf check FILE` tests it.

```yaml
/**:
  ros__parameters:
    system:
      states: [position, velocity]
      controls: [force]
      control_min: [-10.0]
      control_max: [10.0]
      known: {{position: "velocity"}}
    barriers:
      wall: {{h: "2 - position", relative_degree: 2}}
```

Keys may be nested or dotted (`system.period: 0.02`). A block under a node's name overrides `/**`.
An integer serves for a double, a scalar for a list of one, and `[]` means unset. ROS itself refuses
a bare `y` or `n` among names, a list of lists, a list that mixes `1` with `1.0`, and YAML aliases;
the library reads these, and warns.

| Limit | At most |
|---|---|
| File | {MAX_BYTES // 1024} KiB, {MAX_VALUES} values, {MAX_NESTING} levels, \
{MAX_NAME} characters in a dotted name |
| Expression | {MAX_LENGTH} characters, {MAX_DEPTH} levels, powers of {MAX_POWER}, \
{MAX_FACTORS} factors in a product, {MAX_CALL_DEPTH} nested functions |
| A function's argument that may have no real value, such as a quotient | {MAX_TERMS} terms, \
multiplied out; inside a root, `sinh`, `cosh` or `tanh`, {MAX_SPLIT_DEPTH} nested functions |
| Number | {LARGEST:g} in size. One that must be above 0 is at least {SMALLEST:g} |
| Plant | {MAX_STATES} states, {MAX_CONTROLS} controls |
| Barriers | {MAX_CONSTRAINTS} scalar constraints, relative degree {MAX_DEGREE} |
| A sampled condition | {MAX_DRAWS:,} numbers: samples, times learned rows, times their \
derivatives |
"""


def reference_page() -> str:
    """Return docs/parameters.md."""
    parts = [_INTRODUCTION]
    for name, section in SECTIONS.items():
        heading = "barriers.NAME" if name == "barriers" else name
        rows = "".join(_row(parameter) for parameter in parameters_of(section).values())
        parts.append(
            f"## {heading}\n\n{section.__doc__}\n\n"
            f"| Parameter | Type | Default | Description |\n|---|---|---|---|\n{rows}"
        )
    return "\n".join(parts)


def _row(parameter: Parameter) -> str:
    default = parameter.default
    if default in (None, (), {}, ""):
        shown = "**required**" if parameter.required else "unset"
    else:
        shown = f"`{str(default).lower() if isinstance(default, bool) else default}`"
    limits = f" Must be {parameter.limits_text}." if parameter.limits else ""
    description = (parameter.description + limits).replace("|", r"\|")
    return f"| `{parameter.name}` | {parameter.type} | {shown} | {description} |\n"


if __name__ == "__main__":
    print(reference_page(), end="")
