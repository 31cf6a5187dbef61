"""The `operation` section: modes, timeouts and the fallback."""

from dataclasses import dataclass
from typing import NamedTuple

from .setting import setting

MODES = ("enforce", "shadow")


class Timeouts(NamedTuple):
    """Ages, in seconds, at which the inputs are stale."""

    state: float
    command: float


@dataclass(frozen=True, kw_only=True)
class OperationConfig:
    """When the filter decides, and what it sends when it cannot."""

    mode: str = setting(
        "`shadow` learns and reports, and sends the robot the nominal commands and nothing else.",
        "enforce",
        choices=MODES,
    )
    trigger: str = setting(
        "`every_command` decides on each nominal command, and at the latest at the trigger time. "
        "`self_triggered` holds a command until its trigger time.",
        "every_command",
        choices=("every_command", "self_triggered"),
    )
    state_timeout: float | None = setting(
        "Age, in seconds, at which a state is stale. If unset: 0.25, or five periods if longer.",
        None,
        above=0.0,
    )
    command_timeout: float | None = setting(
        "Age, in seconds, at which a nominal command is stale. If unset: 0.5, or five periods if "
        "longer.",
        None,
        above=0.0,
    )
    deadline: float | None = setting(
        "Seconds after which the node ends its search for a command, and sends the backup's. If "
        "unset: half of `system.period`.",
        None,
        above=0.0,
    )
    fallback: tuple[float, ...] | None = setting(
        "The command sent with no believed state, and once the backup has stopped the robot. "
        "If unset: the neutral one, "
        "which is zero or the nearest limit unless `system.neutral` or a URDF says otherwise.",
        None,
    )
    fallback_ramp: float = setting(
        "Seconds over which the command moves to the fallback.", 0.0, minimum=0.0
    )
    on_controller_silence: str = setting(
        "While the state is believed. `backup` brings the robot to rest by the last certified "
        "backup, unless the fallback does so as safely. `fallback` sends the fallback at once, "
        "whatever follows. `filter` goes on filtering, with the fallback as the nominal command.",
        "backup",
        choices=("backup", "fallback", "filter"),
    )
    on_uncertified: str = setting(
        "What goes out when no command reaches the probability. `best_effort` can probe as far as "
        "`safety.probe_limit` allows. With `fallback`, only a command that stops the plant, or "
        "that leads away from an edge, goes out in its place.",
        "best_effort",
        choices=("best_effort", "fallback"),
    )
    check_states: bool = setting(
        "Hold the states against the `known` rows and their own past. `false` believes every "
        "finite state.",
        True,
    )
    max_correction: tuple[float, ...] = setting(
        "Largest jump of a state that passes as a localiser's correction, in the state's unit: one "
        "value, or one for each state. Jumps of up to 0.05 always pass.",
        (0.0,),
        minimum=0.0,
    )

    def timeouts(self, period: float) -> Timeouts:
        """Return the two timeouts, with the defaults of a loop of this period."""
        return Timeouts(
            self.state_timeout or max(0.25, 5 * period),
            self.command_timeout or max(0.5, 5 * period),
        )
