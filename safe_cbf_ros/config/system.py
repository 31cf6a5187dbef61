"""The `system` section: what is known of the plant before any data."""

from dataclasses import dataclass, field

from .setting import setting

LONGEST_DELAY = 60.0  # Seconds.


@dataclass(frozen=True, kw_only=True)
class SystemConfig:
    """States, controls, limits and the known part of the dynamics."""

    states: tuple[str, ...] = setting("Names of the states.")
    controls: tuple[str, ...] = setting("Names of the controls.")
    control_min: tuple[float, ...] = setting("Lower limit of each control.")
    control_max: tuple[float, ...] = setting("Upper limit of each control.")
    control_rate: tuple[float, ...] | None = setting(
        "For each control, the largest change in a second that the robot follows, such as a "
        "driver's acceleration limit. Commands then change no faster, but a base's stop goes out "
        "at once, and its braking is counted on. No limit if unset.",
        None,
        above=0.0,
    )
    control_lag: tuple[float, ...] | None = setting(
        "For each control, the time constant in seconds with which an actuator that no state "
        "measures follows it, or 0. `safe-cbf fit` finds these if unset.",
        None,
        minimum=0.0,
        maximum=LONGEST_DELAY,
    )
    angles: tuple[str, ...] = setting("States that are periodic in 2 pi.", ())
    period: float = setting("Shortest hold that the loop can keep, in seconds.", 0.01, above=0.0)
    delay: float = setting(
        "Seconds from sending a command to its effect. The learner starts from it and follows the "
        "true one, and `safe-cbf fit` estimates it.",
        0.0,
        minimum=0.0,
        maximum=LONGEST_DELAY,
    )
    known: dict[str, str] = setting("Rows of xdot that are known exactly, by state.", {})
    prior: dict[str, str] = setting(
        "Rough model of the other rows, by state, affine in the controls. Zero if unset.", {}
    )
    state_noise: tuple[float, ...] | None = setting(
        "Least standard deviation of each state's sensor. The learner estimates the rest.",
        None,
        minimum=0.0,
    )
    units: dict[str, str] = setting("Unit of a state or control, for the plots.", {})
    neutral: dict[str, str] = setting(
        "The command that asks for nothing, by control, as an expression in the states. If unset: "
        "the position under position commands, or where the prior shows a position servo; else 0.",
        {},
    )
    command_interface: str | None = setting(
        "What the joints are commanded in. Required with `urdf`.",
        None,
        choices=("position", "velocity", "effort"),
    )
    urdf: str | None = setting(
        "An arm's URDF or xacro file, from the parameter file's folder or as `package://`; or "
        "`robot_description`, the topic. It gives the states, controls, limits and the prior.",
        None,
    )
    xacro_args: dict[str, str] = setting("The arguments of a xacro file, by name.", {})
    srdf: str | None = setting("The SRDF that exempts pairs of links from `self_collision`.", None)
    gravity_compensation: bool = setting(
        "Whether the arm adds the torques that carry its weight to an effort command.", False
    )
    servo_lag: float | None = setting(
        "Rough time constant of an arm's position or velocity servos, in seconds. Needed only "
        "above 0.1: the filter allows for any quicker one.",
        None,
        minimum=0.001,
        maximum=10.0,
    )
    body = ""  # No parameter: see below.

    @property
    def ramps(self) -> bool:
        """Whether the control that acts takes time to follow a command."""
        return bool(self.control_rate or any(self.control_lag or ()))

    def with_body(self, body: str) -> "SystemConfig":
        return _ArmSystemConfig(**vars(self) | {"body": body}) if body else self


@dataclass(frozen=True, kw_only=True)
class _ArmSystemConfig(SystemConfig):
    """With an arm's Body as JSON, which comes from its URDF or from a fitted model."""

    body: str = field(default="", repr=False)
