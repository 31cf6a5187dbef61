"""The equation of body.py for a decision, by the recursive Newton-Euler algorithm.

    f_j = m a_j + alpha_j x h + omega_j x (omega_j x h)
    n_j = I alpha_j + omega_j x I omega_j + h x a_j

a_j is the acceleration of joint j's origin, h its body's mass times the centre, and I its inertia
about that origin, all in the base's frame. Pinocchio is as fast, but a decision would spend ten
times that on calling it. Arguments in capitals have a row for each state.
"""

import math
from typing import NamedTuple

import numpy as np

from ...box import Box, borrowed
from ...compiled import compiled
from .body import COULOMB, RELIEF, RIGID, ROTOR, SLIP, VISCOUS, WEIGHT
from .kinematics import Tree, Vector, cross, dot, moved, place_bodies, turned, vector_at

_GRAVITY = 9.81
_OMEGA, _ALPHA, _ACCELERATION, _FORCE, _MOMENT = range(0, 15, 3)  # Columns of a body's motion.


class Drives(NamedTuple):
    """A Body, as compiled code reads it."""

    tree: Tree
    inertias: np.ndarray
    urdf_inertias: np.ndarray
    drives: np.ndarray
    by_position: bool
    by_velocity: bool


@compiled
def _put(table: np.ndarray, row: int, first: int, v: Vector) -> None:
    table[row, first], table[row, first + 1], table[row, first + 2] = v


@compiled
def _times_inertia(inertias: np.ndarray, poses: np.ndarray, j: int, v: Vector) -> Vector:
    x = poses[j, 0, 0] * v[0] + poses[j, 1, 0] * v[1] + poses[j, 2, 0] * v[2]
    y = poses[j, 0, 1] * v[0] + poses[j, 1, 1] * v[1] + poses[j, 2, 1] * v[2]
    z = poses[j, 0, 2] * v[0] + poses[j, 1, 2] * v[1] + poses[j, 2, 2] * v[2]
    (xx, xy, yy), (xz, yz, zz) = vector_at(inertias, j, 4), vector_at(inertias, j, 7)
    own = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    return turned(poses, j, own, 0.0)


@compiled
def _offset(poses: np.ndarray, j: int, parent: int) -> Vector:
    origin = (0.0, 0.0, 0.0)
    return moved(turned(poses, j, origin, 1.0), -1.0, turned(poses, parent, origin, 1.0))


@compiled
def _torques(
    tree: Tree, inertias: np.ndarray, poses: np.ndarray, v: np.ndarray, a: np.ndarray, g: float
) -> np.ndarray:
    """M a + C v + g(q) under the gravity g, for the `poses` of q."""
    count, torques = tree.parents.size, np.zeros(v.size)
    motion = np.zeros((count + 1, 15))
    motion[-1, _ACCELERATION + 2] = g
    for j, parent in enumerate(tree.parents):
        speed = push = 0.0
        for c in range(v.size):
            speed, push = speed + tree.coupling[j, c] * v[c], push + tree.coupling[j, c] * a[c]
        axis, r = turned(poses, j, vector_at(tree.axes, j, 0), 0.0), _offset(poses, j, parent)
        omega, alpha = vector_at(motion, parent, _OMEGA), vector_at(motion, parent, _ALPHA)
        linear = moved(vector_at(motion, parent, _ACCELERATION), 1.0, cross(alpha, r))
        linear = moved(linear, 1.0, cross(omega, cross(omega, r)))
        if tree.slides[j]:
            linear = moved(moved(linear, push, axis), 2.0 * speed, cross(omega, axis))
        else:
            alpha = moved(moved(alpha, push, axis), speed, cross(omega, axis))
            omega = moved(omega, speed, axis)
        _put(motion, j, _OMEGA, omega)
        _put(motion, j, _ALPHA, alpha)
        _put(motion, j, _ACCELERATION, linear)
        if inertias[j, 0] > 0.0:
            h = turned(poses, j, vector_at(inertias, j, 1), 0.0)
            force = moved(cross(alpha, h), 1.0, cross(omega, cross(omega, h)))
            _put(motion, j, _FORCE, moved(force, inertias[j, 0], linear))
            moment = moved(_times_inertia(inertias, poses, j, alpha), 1.0, cross(h, linear))
            spin = _times_inertia(inertias, poses, j, omega)
            _put(motion, j, _MOMENT, moved(moment, 1.0, cross(omega, spin)))
    for j in range(count - 1, -1, -1):
        parent, force, moment = (
            tree.parents[j],
            vector_at(motion, j, _FORCE),
            vector_at(motion, j, _MOMENT),
        )
        axis = turned(poses, j, vector_at(tree.axes, j, 0), 0.0)
        for c in range(v.size):
            torques[c] += tree.coupling[j, c] * dot(axis, force if tree.slides[j] else moment)
        moment = moved(moment, 1.0, cross(_offset(poses, j, parent), force))
        _put(motion, parent, _FORCE, moved(vector_at(motion, parent, _FORCE), 1.0, force))
        _put(motion, parent, _MOMENT, moved(vector_at(motion, parent, _MOMENT), 1.0, moment))
    return torques


@compiled
def _posed(tree: Tree, q: np.ndarray) -> np.ndarray:
    poses = np.empty((tree.parents.size + 1, 3, 4))
    place_bodies(tree, q, poses)
    return poses


@compiled
def _mass_matrix(arm: Drives, poses: np.ndarray) -> np.ndarray:
    m = arm.drives.shape[1]
    M, still, unit = np.empty((m, m)), np.zeros(m), np.zeros(m)
    for c in range(m):
        unit[c - 1], unit[c] = 0.0, 1.0
        for i, torque in enumerate(_torques(arm.tree, arm.inertias, poses, still, unit, 0.0)):
            M[i, c] = torque
    return M


@compiled
def _carried(arm: Drives, poses: np.ndarray) -> np.ndarray:
    """What the arm adds to an effort command, against its weight."""
    drives, still, matters = arm.drives, np.zeros(arm.drives.shape[1]), False
    for c in range(still.size):
        matters |= drives[WEIGHT, c] != drives[RIGID, c] or drives[RELIEF, c] != 0.0
    if not matters:
        return still
    own = _torques(arm.tree, arm.inertias, poses, still, still, _GRAVITY)
    described = _torques(arm.tree, arm.urdf_inertias, poses, still, still, _GRAVITY)
    for c in range(still.size):
        own[c] = (drives[RIGID, c] - drives[WEIGHT, c]) * own[c] - drives[RELIEF, c] * described[c]
    return own


@compiled
def commands(box: Box, X: np.ndarray, A: np.ndarray) -> np.ndarray:
    """For the accelerations A at the states X: the commands, what the arm adds to them against
    its weight, and the rigid bodies' torques: (3, states, m)."""
    arm, m = borrowed(box.content), A.shape[1]
    result, drives = np.empty((3, len(X), m)), arm.drives
    for row in range(len(X)):
        q, v, a = X[row, :m], X[row, m:], A[row]
        poses = _posed(arm.tree, q)
        torques, carried = (
            _torques(arm.tree, arm.inertias, poses, v, a, _GRAVITY),
            _carried(arm, poses),
        )
        for c in range(m):
            u = q[c] * arm.by_position + v[c] * arm.by_velocity + drives[RIGID, c] * torques[c]
            u += drives[ROTOR, c] * a[c] + drives[VISCOUS, c] * v[c]
            result[0, row, c] = u + drives[COULOMB, c] * math.tanh(v[c] / SLIP) - carried[c]
            result[1, row, c], result[2, row, c] = carried[c], torques[c]
    return result


@compiled
def mass_matrix(box: Box, q: np.ndarray) -> np.ndarray:
    arm = borrowed(box.content)
    return _mass_matrix(arm, _posed(arm.tree, q))


@compiled
def held_frame(
    box: Box, x: np.ndarray, seconds: float, drift: np.ndarray, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """n and D for a command that is held so long, if each joint accelerates by drift + gain w."""
    arm, m, middle = borrowed(box.content), drift.size, x.copy().reshape(1, x.size)
    drives = arm.drives
    for c in range(m):
        middle[0, c] += 0.5 * seconds * x[m + c]
    n = commands(box, middle, np.zeros((1, m)))[0, 0]
    D = mass_matrix(box, middle[0]) if drives[RIGID].any() else np.zeros((m, m))
    for c in range(m):
        # The state's mean over the hold lies ahead, by as much more as the joint accelerates.
        damping = drives[VISCOUS, c] + arm.by_velocity
        lead = 0.5 * seconds * damping + 0.25 * seconds**2 * arm.by_position
        n[c] += lead * drift[c]
        for i in range(m):
            D[c, i] *= drives[RIGID, c]
        D[c, c] += drives[ROTOR, c] + lead * gain[c]
    return n, D
