"""What every robot that stops by itself has in common, whether under speeds or under targets."""

from abc import ABC, abstractmethod

import numpy as np

from ....gp.posterior import Posterior
from ..situation import Situation
from ..stop.law import Backup


class Stoppable(Situation):
    stop: np.ndarray  # (m,) the command under which it comes to rest
    last: np.ndarray  # (m,) the newest command
    since: float  # Seconds for which that has been out, or one period if longer.


class Observer(ABC):
    """Turns the states, and the commands that were sent, into the facts of a decision."""

    @abstractmethod
    def situation(self, posterior: Posterior, t: float, x: np.ndarray, age: float) -> Stoppable: ...

    @abstractmethod
    def forget(self) -> None:
        """The robot may have been moved by others."""


def own_stop(u: np.ndarray, states: int) -> Backup:
    """The backup that sends u whatever happens."""
    ones, G = np.ones(states), np.zeros((len(u), states))
    return Backup(1.0, True, ones > 0.0, ones, G, u, np.ones(len(u)), coasts=True, holds=False)
