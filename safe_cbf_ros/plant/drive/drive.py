"""Reads from the configuration that a plant is driven by speed commands.

    ds/dt = (aim(x, u) - s) / lag,    dp/dt = known(p, s) + slip sideways(p, s)

Each learned row s is a speed whose prior has the first form, and the other states p follow from the
speeds. Nothing moves while s and u are zero. `slip` is how far ahead of the point that a base turns
about its pose is taken. See docs/bases.md.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from ...config.system import SystemConfig
from ..symbolic.calculus import derivative
from ..symbolic.plant import Plant
from ..symbolic.tape import Tape, TapeBuilder, read_out

KNOWN, SIDEWAYS, BY_SPEED = range(3)  # Columns of `kinematics`. The slope in the speeds takes k.

_USUAL_LAG = 0.25  # Seconds, for a row with no prior.
SLOWEST = 2.0  # Seconds. A slower row is more likely a force against drag.
_UNIT_GAIN = (0.5, 1.5)  # Within which a command is in the unit of its speed.


class Tapes(NamedTuple):
    """A drive as compiled code reads it, for n states, m controls and k speeds."""

    speeds: np.ndarray  # (k,) the state of each
    aim: Tape  # Of the states and then the controls.
    aims: np.ndarray  # (k, 1 + m) the aim, and its slope in the controls
    motion: Tape  # Of the states.
    rates: np.ndarray  # (n, 2 + k) zero for the speeds


class Drive:
    """`stock` says that it is plainly a speed-controlled robot, and not a damped mass."""

    def __init__(
        self, system: SystemConfig, plant: Plant, controls: list[sp.Symbol], rows: list[tuple]
    ) -> None:
        states, speeds = plant.states, [plant.states[i] for i in plant.learned]
        self.speeds, self.lags = np.array(plant.learned), np.array([lag for _, lag in rows])
        self.angles = np.array(plant.angles, dtype=bool)
        known = [sp.S.Zero if x in speeds else plant.mean[i, 0] for i, x in enumerate(states)]
        slopes = [[derivative(row, s) for s in speeds] for row in known]
        gains = [[derivative(aim, u) for u in controls] for aim, _ in rows]
        # (k, m) the gains that are plain numbers, and (k,) the speeds that move it from its place.
        self.gains = np.array([[float(g) if g.is_number else 0.0 for g in row] for row in gains])
        places = [row for row, angle in zip(slopes, plant.angles) if not angle]
        self.travels = np.array([any(row[c] != 0 for row in places) for c in range(len(speeds))])
        self.travels |= not any(known) and ~self.angles[self.speeds]
        sideways = _sideways(plant, known, [row[int(self.travels.argmax())] for row in slopes])
        self.planar = any(sideways)
        self.grounded = self.planar and self.travels.sum() < 3

        aim, motion = TapeBuilder([*states, *controls]), TapeBuilder(states)
        aims = aim.record([[row[0], *slope] for row, slope in zip(rows, gains)])
        rates = motion.record([[f, side, *K] for f, side, K in zip(known, sideways, slopes)])
        self.tapes = Tapes(self.speeds, aim.finish(), aims, motion.finish(), rates)

        self.spans = most = np.abs([system.control_min, system.control_max]).max(axis=0)
        x = np.zeros(len(known))
        x[self.speeds] = np.abs(self.gains) @ most
        self.reach = np.abs(self.aims(x, most)[:, 1:]) @ most  # (k,) the fastest that is asked.
        unit = (_UNIT_GAIN[0] <= self.gains) & (self.gains <= _UNIT_GAIN[1])
        named = sorted(system.controls) == sorted(f"{s.name}_cmd" for s in speeds)
        plain = named or (self.planar and bool(unit[self.travels].any()))
        self.stock = plain and any(known) and self.lags.max() <= SLOWEST

    def aims(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """(k, 1 + m) the speeds that u asks for, and their slope in it."""
        return read_out(*self.tapes.aim, np.concatenate([x, u]), self.tapes.aims)

    def kinematics(self, x: np.ndarray) -> np.ndarray:
        return read_out(*self.tapes.motion, x, self.tapes.rates)


def drive_of(system: SystemConfig, plant: Plant) -> Drive | None:
    """None unless the rows have the form above."""
    controls = [sp.Symbol(name, real=True) for name in system.controls]
    speeds = [plant.states[i] for i in plant.learned]
    at_rest, rows = dict.fromkeys([*speeds, *controls], sp.S.Zero), []
    for i, state in enumerate(plant.states):
        rate = plant.mean[i, 0] + sum(g * u for g, u in zip(plant.mean[i, 1:], controls))
        if rate.xreplace(at_rest) != 0 or (state not in speeds and rate.has(*controls)):
            return None
        if state not in speeds:
            continue
        if rate == 0 and f"{state.name}_cmd" in system.controls:
            rate = (sp.Symbol(f"{state.name}_cmd", real=True) - state) / _USUAL_LAG
        decay = -derivative(rate, state)
        if not (decay.is_number and decay > 0 and rate.has(*controls)):
            return None
        aim = rate.xreplace({state: sp.S.Zero}) / decay
        if aim.xreplace(dict.fromkeys(controls, sp.S.Zero)) != 0:
            return None
        rows.append((aim, 1.0 / float(decay)))
    drive = Drive(system, plant, controls, rows) if rows else None
    return drive if drive and np.isfinite(drive.reach).all() and drive.reach.all() else None


def _sideways(plant: Plant, known: list[sp.Expr], forwards: list[sp.Expr]) -> list[sp.Expr]:
    """The rate of a point that lies a metre ahead, less that of the robot, if it has a heading."""
    angles = [i for i, angle in enumerate(plant.angles) if angle and known[i] != 0]
    headings = [i for i in angles if any(row.has(plant.states[i]) for row in forwards)]
    if len(headings) != 1:
        return [sp.S.Zero] * len(known)
    heading, turn = plant.states[headings[0]], known[headings[0]]
    return [derivative(row, heading) * turn for row in forwards]
