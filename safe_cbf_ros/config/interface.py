"""How the robot's messages and logs are read: the `interface` and `replay` sections."""

from dataclasses import dataclass

from .setting import setting

STATE_TYPES = ("joint_state", "odometry", "array")
COMMAND_TYPES = ("array", "twist", "twist_stamped", "joint_trajectory")


@dataclass(frozen=True, kw_only=True)
class InterfaceConfig:
    """Message types, and where each state and control stands in them."""

    state_type: str | None = setting(
        "Message that carries the state. If unset: `odometry` for states named like `x, y, yaw, "
        "v, w`, `joint_state` for positions and velocities, else `array`.",
        None,
        choices=STATE_TYPES,
    )
    nominal_type: str | None = setting(
        "Message that the controller sends. If unset: `command_type`, else `twist` with odometry "
        "and `array` without.",
        None,
        choices=COMMAND_TYPES,
    )
    command_type: str | None = setting(
        "Message that the robot takes. The same as `nominal_type` if unset.",
        None,
        choices=COMMAND_TYPES,
    )
    joints: tuple[str, ...] = setting(
        "Joint names, in the order of their states. May be empty if the robot has one joint. With "
        "a URDF: the joints to guard, or all if empty; the others are taken to stand at zero.",
        (),
    )
    state_fields: dict[str, str] = setting(
        "Where a state stands, by state. Joint states: `JOINT/position`, `JOINT/velocity` or "
        "`JOINT/effort`. Odometry: `x y z roll pitch yaw`, `vx vy vz wx wy wz` in the robot's "
        "frame, `x_dot y_dot z_dot` in the fixed frame. Array: an index from 0.",
        {},
    )
    control_fields: dict[str, str] = setting(
        "Where a control stands in a twist, by control: `linear.x` to `angular.z`. "
        "Found from the controls' names if unset. Arrays go by position.",
        {},
    )
    uncovered: str = setting(
        "What happens to a twist with a non-zero field that is no control: `zero` clears the "
        "field and reports it, `reject` treats the command as invalid.",
        "zero",
        choices=("zero", "reject"),
    )
    clock: str = setting(
        "Time of a state, and age of a stamped command: `auto` uses the stamp and allows for a "
        "clock offset, `stamp` counts every offset as age, `receive` ignores stamps.",
        "auto",
        choices=("auto", "stamp", "receive"),
    )
    max_latency: float = setting(
        "Seconds by which stamps may steadily lag before `auto` takes them to be on another clock.",
        0.25,
        above=0.0,
    )
    state_topic: str | None = setting(
        "Topic of the state in a bag. Found by name and type if unset.", None
    )
    control_topic: str | None = setting(
        "Topic of the applied command in a bag. Found by name and type if unset.", None
    )
    csv_columns: dict[str, str] = setting(
        "Column of a CSV log, by state, control or `time`: its name, or its number from 1. "
        "`nanoseconds` is the column that completes a `time` in whole seconds.",
        {},
    )
    csv_time_unit: str | None = setting(
        "Unit of the numbers in a CSV log's time column. Found from its name or its values if "
        "unset.",
        None,
        choices=("s", "ms", "us", "ns"),
    )


@dataclass(frozen=True, kw_only=True)
class ReplayConfig:
    """What makes `safe-cbf replay` fail. A threshold that is unset is not checked."""

    max_intervention_fraction: float | None = setting(
        "Largest share of the time in which the filter may change the command.",
        None,
        minimum=0.0,
        maximum=1.0,
    )
    max_uncertified_fraction: float | None = setting(
        "Largest share of the time without a certified command, fallback included.",
        None,
        minimum=0.0,
        maximum=1.0,
    )
    min_barrier: float | None = setting("Least value that any barrier may take.", None)
    max_rmse: float | None = setting(
        "Largest root mean square error of the predicted derivatives.", None, minimum=0.0
    )
    min_coverage: float | None = setting(
        "Least share of the samples inside their predicted 95% band.",
        None,
        minimum=0.0,
        maximum=1.0,
    )
    max_mismatches: int | None = setting(
        "Most times that the prediction errors may outgrow the model.", None, minimum=0
    )
    tolerance: float = setting(
        "How much worse than a baseline a figure may be: this much for a share, this fraction "
        "of the baseline's value for the others.",
        0.02,
        minimum=0.0,
    )
