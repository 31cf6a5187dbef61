"""M_0(x): the known rows and the rough model, ready to evaluate."""

import json
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ...config.system import SystemConfig
from ..arm.body import Body
from ..arm.frame import ArmFrame
from ..arm.servo import nearest_turn
from ..drive.drive import Drive, drive_of
from ..drive.law import response
from .neutral import CommandFrame, ExpressionFrame, parse_neutral, relative_plant
from .plant import build_plant
from .tape import TapeBuilder, read_out

_LISTS = ("states", "controls", "control_min", "control_max", "angles")
_KEYS = (*_LISTS, "known", "prior")
_IF_SET = ("neutral", "body")
_RIDGE = (
    0.05  # Of a speed's full rate: a weaker gain, as a standing car's steering, is not inverted.
)


class PriorMean:
    """Calling it gives [f g] at a state: (n, 1 + m).

    With a `frame`, its control is the command relative to the neutral one: see neutral.py.
    """

    def __init__(self, system: SystemConfig) -> None:
        self._system, self.plant = system, build_plant(system)
        self.frame: CommandFrame | None = None
        if system.body:
            limits = np.array(system.control_min), np.array(system.control_max)
            self.frame = ArmFrame(Body.from_json(system.body), *limits)
            if len(self.frame.reach) != len(system.controls):
                raise ValueError("the arm has not one joint for each control")
        elif (neutral := parse_neutral(system, self.plant)) is not None:
            self.frame = ExpressionFrame(system, self.plant, neutral)
            self.plant = relative_plant(self.plant, neutral)
        self._endless = np.zeros(m := len(system.controls), dtype=bool)
        if isinstance(self.frame, ArmFrame):
            self._endless = np.array(self.plant.angles[:m]) & self.frame.follows
        self.learned = np.array(self.plant.learned, dtype=np.int64)
        builder = TapeBuilder(self.plant.states)
        self._slots = builder.record(self.plant.mean.tolist())
        self._tape = builder.finish()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return read_out(*self._tape, x, self._slots)

    @cached_property
    def drive(self) -> Drive | None:
        """If its rows have the form of speeds that follow their commands."""
        return None if self.frame is not None else drive_of(self._system, self.plant)

    def effective(
        self, law: np.ndarray, x: np.ndarray, u: np.ndarray, start: np.ndarray, seconds: float
    ) -> np.ndarray:
        """The control under which the prior at x gives a driver's mean rate from `start` on."""
        drive = self.drive
        assert drive is not None
        change = response(drive.tapes, law, start, u, seconds)[1] - start[drive.speeds]
        F, spans = self(x)[drive.speeds], drive.spans
        gains, ridge = F[:, 1:] * spans, np.diag((_RIDGE * drive.reach / drive.lags) ** 2)
        lacking = change / seconds - F[:, 0] - F[:, 1:] @ u
        return u + spans * (np.linalg.solve(gains @ gains.T + ridge, lacking) @ gains)

    def rate(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        F = self(x)
        return F[:, 0] + F[:, 1:] @ u

    def relative(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The control that stands for the command u, or for each column of u, at x."""
        if self._endless.any():  # A target and its joint may be reported whole turns apart.
            u = nearest_turn(u.T, x[: len(u)], self._endless).T
        return u if self.frame is None else self.frame.relative(x, u)

    def absolute(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The command that a control stands for."""
        if self.frame is None:
            return w
        n, D = self.frame.over(x, 0.0)
        return n + D @ w

    def relative_change(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The same, for a difference of two commands."""
        frame = self.frame
        return change if frame is None else np.linalg.solve(frame.over(x, 0.0)[1], change)


def describe_system(system: SystemConfig) -> str:
    """The part of the `system` section that a model depends on, as JSON."""
    keys = (*_KEYS, *(key for key in _IF_SET if getattr(system, key)))
    return json.dumps({key: getattr(system, key) for key in keys}, sort_keys=True)


@lru_cache(maxsize=16)
def prior_mean_of(description: str) -> PriorMean:
    """One PriorMean for each system, however many posteriors arrive."""
    fields = json.loads(description)
    if set(fields) - set(_IF_SET) != set(_KEYS):
        raise ValueError(f"expected {', '.join(_KEYS)}")
    lists = {key: tuple(fields[key]) for key in _LISTS}
    body = fields.pop("body", "")
    return PriorMean(SystemConfig(**{**fields, **lists}).with_body(body))


@lru_cache(maxsize=16)
def frame_of(model: str, configured: str) -> CommandFrame | None:
    """The frame of a model under a configuration's limits. Both are from `describe_system`."""
    identified, frame = (prior_mean_of(description).frame for description in (model, configured))
    if not (isinstance(identified, ArmFrame) and isinstance(frame, ArmFrame)):
        return frame
    return ArmFrame(replace(identified.body, efforts=frame.body.efforts), frame.low, frame.high)
