"""The filter's end of the state and nominal command topics."""

from collections.abc import Callable
from typing import Any

from ...adapters import CommandReader, StateReader, nominal_type_of, stamp_of
from ...adapters.surroundings import note_frames
from ...errors import InputError
from ...guard.guard import Guard
from ..timebase import Timebase
from ..topics import to_stamp

_HELD_UP = "a nominal command went stale while the filter was held up"
_OLD = (
    "a nominal command is stale by its stamp. If the controller's clock is behind, synchronise it "
    "or set interface.clock to receive"
)


class FilterInputs:
    """Reads messages into the guard. `warn(subject, text)` hears of each that is not in order."""

    def __init__(self, guard: Guard, timebase: Timebase, warn: Callable[[str, str], None]) -> None:
        self.states = StateReader(guard.config)
        self.commands = CommandReader(guard.config, nominal_type_of(guard.config))
        self.state_stamp = to_stamp(0.0)
        self.state_message: Any = None
        self.nominal_message: Any = None
        self._all_joints, self._incomplete = self.states.missing, False
        self._guard, self._timebase, self._warn = guard, timebase, warn

    def on_state(self, message: Any, waited: float) -> None:
        now = self._timebase.now()
        try:
            x = self.states.read(message, self._timebase.received(now, waited))
        except InputError as error:
            self._guard.reject_state(now, str(error))
            self._warn("state", f"invalid state: {error}")
            return
        self._incomplete = x is None
        if x is None:
            return
        if remark := self.states.remark:
            self._warn(remark, remark)
        stamp = stamp_of(message)
        t, age = self._timebase.state_time(stamp, now, waited)
        note_frames(self._guard, message)
        self._guard.on_state(now, x, age, t)
        self.state_message = message
        self.state_stamp = to_stamp(max(t, 0.0)) if stamp is None else message.header.stamp
        self._warn_of_clocks()

    def on_nominal(self, message: Any, waited: float) -> float:
        """Return the command's age."""
        now = self._timebase.now()
        age = self._timebase.command_age(self.commands.stamp(message, now), now, waited)
        self._warn_of_clocks()
        try:
            u = self.commands.read(message, now)
        except InputError as error:
            self._guard.reject_nominal(now, str(error))
            self._warn("nominal", f"invalid nominal command: {error}")
            return age
        self._guard.on_nominal(now, u, age)
        if age >= (timeout := self._guard.nominal.timeout):
            self._warn("old", _HELD_UP if self._timebase.duration(waited) >= timeout else _OLD)
        self.nominal_message = message
        if self.commands.uncovered:
            self._warn("uncovered", self.uncovered_text())
        return age

    def uncovered_text(self) -> str:
        fate = "passed unchecked" if self._guard.mode == "shadow" else "set to zero"
        return f"{', '.join(self.commands.uncovered)}: outside the model, {fate}"

    def missing_text(self) -> str:
        """Name the joints that the joint states lack, if those come at all."""
        missing = self.states.missing or self._all_joints
        return f"missing joint(s): {', '.join(missing)}" if self._incomplete else ""

    def _warn_of_clocks(self) -> None:
        for text in self._timebase.pop_warnings():
            self._warn(text, text)
