"""All that a model needs of an arm: its tree, its inertias, and how its drives answer a command.

    u = base + c_rigid (M(q) a + C(q, v) v) + c_weight g(q) + c_relief g_urdf(q)
             + c_rotor a + c_viscous v + c_coulomb tanh(v / SLIP)

is the command that gives the acceleration a, with one coefficient of each kind for each joint.
`base` is q under position commands, v under velocity commands, and zero under effort. Under effort,
c_rigid = c_weight = 1, and c_relief = -1 if the robot compensates gravity. A servo starts with
c_rotor and c_viscous alone. See "The model" in docs/arms.md.
"""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .sources import optional

INTERFACES = ("position", "velocity", "effort")
RIGID, WEIGHT, RELIEF, ROTOR, VISCOUS, COULOMB = range(6)  # Rows of `drives`.
SLIP = 0.03  # rad/s or m/s, at which dry friction is 76% there: above a velocity's usual noise.
_MOST_JOINTS = 256


@dataclass(frozen=True, eq=False)
class Body:
    """J movable joints, which stand at `coupling @ q + offsets` for the m chosen ones."""

    interface: str
    digest: str  # Of all this as the URDF gave it, before anything was identified.
    parents: np.ndarray  # (J,) -1 for the base
    slides: np.ndarray  # (J,) whether prismatic
    axes: np.ndarray  # (J, 3)
    placements: np.ndarray  # (J, 4, 4)
    coupling: np.ndarray  # (J, m)
    offsets: np.ndarray  # (J,)
    inertias: np.ndarray  # (J, 10)
    urdf_inertias: np.ndarray  # (J, 10)
    drives: np.ndarray  # (6, m)
    efforts: np.ndarray  # (m,) the limits of a servo's motors; zero where unknown
    reach: np.ndarray  # (m,) a brisk acceleration, which scales the model's doubt

    def to_json(self) -> str:
        return json.dumps(vars(self), default=np.ndarray.tolist, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Body":
        """Raises ValueError for what Pinocchio, which checks no bounds, could misread."""
        values = json.loads(text)
        arrays = {f.name: np.array(values[f.name], dtype=float) for f in fields(cls)[2:]}
        J, m = arrays["coupling"].shape
        shapes = (J,), (J,), (J, 3), (J, 4, 4), (J, m), (J,), (J, 10), (J, 10), (6, m), (m,), (m,)
        for (name, array), shape in zip(arrays.items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise ValueError(f"the arm's {name} are misshapen")
        parents = arrays["parents"] = arrays["parents"].astype(np.int64)
        arrays["slides"] = arrays["slides"].astype(bool)
        if J > _MOST_JOINTS or not ((parents >= -1) & (parents < np.arange(J))).all():
            raise ValueError("the arm's joints form no tree")
        if values["interface"] not in INTERFACES or not (arrays["reach"] > 0.0).all():
            raise ValueError("the arm's drives are unknown")
        return cls(values["interface"], str(values["digest"]), **arrays)


class RigidDynamics:
    """Pinocchio's algorithms, in the chosen joints. Arguments have a row for each state."""

    def __init__(self, body: Body, inertias: np.ndarray) -> None:
        self._pin = pin = optional("pinocchio")
        self._coupling, self._offsets = body.coupling, body.offsets
        self._model: Any = pin.Model()
        for j, parent in enumerate(body.parents.tolist()):
            kind = (
                pin.JointModelPrismaticUnaligned
                if body.slides[j]
                else pin.JointModelRevoluteUnaligned
            )
            placement = pin.SE3(body.placements[j])
            index = self._model.addJoint(parent + 1, kind(body.axes[j]), placement, str(j))
            if inertias[j, 0] > 0.0:
                self._model.inertias[index] = pin.Inertia.FromDynamicParameters(inertias[j])
        self._data = self._model.createData()

    def torques(self, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """M a + C v + g"""
        states = zip(*self._of_all(q, v, a))
        return (
            np.array([self._pin.rnea(self._model, self._data, *s) for s in states]) @ self._coupling
        )

    def gravity(self, q: np.ndarray) -> np.ndarray:
        weigh, places = self._pin.computeGeneralizedGravity, q @ self._coupling.T + self._offsets
        return (
            np.array([weigh(self._model, self._data, place) for place in places]) @ self._coupling
        )

    def mass_matrix(self, q: np.ndarray) -> np.ndarray:
        """For one state."""
        M = self._pin.crba(self._model, self._data, self._coupling @ q + self._offsets)
        return self._coupling.T @ M @ self._coupling

    def regressors(self, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> np.ndarray:
        """Y (N, m, 10 J), such that the torques are Y times the inertias."""
        regressor, states = self._pin.computeJointTorqueRegressor, zip(*self._of_all(q, v, a))
        shape = len(self._offsets), -1
        Y = [np.array(regressor(self._model, self._data, *s)).reshape(shape) for s in states]
        return self._coupling.T @ np.array(Y)

    def _of_all(self, q: np.ndarray, v: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, ...]:
        spread = self._coupling.T
        return q @ spread + self._offsets, v @ spread, a @ spread
