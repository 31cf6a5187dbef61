"""What the filter asks of whoever makes its decisions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import InputError
from ..gp.posterior import Posterior
from .decision import Decision
from .factory import Parts
from .verify.situation import Situation

Situate = Callable[[Posterior], Situation]  # The present, under a given model.

BACKUP_ACTS = "the backup acts"


class Decider(ABC):
    """`on_failure(activity, text)` hears of each exception that was contained."""

    def __init__(self, parts: Parts, on_failure: Callable[[str, str], None]) -> None:
        self.parts, self._on_failure, self._failure = parts, on_failure, ""

    @abstractmethod
    def is_stopping(self, posterior: Posterior, x: np.ndarray) -> bool:
        """Whether another command than the fallback may yet be needed to stop the plant."""

    @abstractmethod
    def forget_stop(self) -> None:
        """No barrier is left to stop for."""

    @abstractmethod
    def forget_place(self) -> None:
        """The robot may have been moved by others."""

    @abstractmethod
    def decide(
        self,
        situate: Situate,
        posterior: Posterior,
        nominal: np.ndarray,
        fallback: Callable[[], np.ndarray],
        t: float | None,
        overdue: Callable[[], bool],
    ) -> Decision: ...

    @abstractmethod
    def stop(
        self, situate: Situate, posterior: Posterior | None, fallback: np.ndarray, reason: str
    ) -> Decision | None:
        """The backup's command, when there is no other to filter. None if the fallback will do.

        `posterior` is None if the newest model cannot be used.
        """

    @contextmanager
    def _contained(self, activity: str) -> Iterator[None]:
        try:
            yield
        except InputError:  # Whoever gave the input names it.
            pass
        except Exception as error:
            self._failure = f"{activity} failed: {type(error).__name__}: {error}"
            self._on_failure(activity, self._failure)


def joined(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))
