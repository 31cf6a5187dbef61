"""The filter's end of the `posterior` and `posterior_update` topics."""

import math

import numpy as np

from ...errors import ModelError
from ...gp.posterior import Posterior
from ...gp.wire import Base, OtherBaseError
from ...guard.guard import Guard
from ...msg import Posterior as PosteriorMessage
from ..topics import to_stamp


class ModelFeed:
    """Hands the guard each model that is sound and no step backwards."""

    def __init__(self, guard: Guard) -> None:
        self.state_stamp = to_stamp(0.0)
        self.received = -math.inf
        self.refused = 0
        self.behind = False
        self._guard = guard
        self._base: Base | None = None

    def take(self, message: PosteriorMessage, now: float, whole: bool) -> None:
        """Raise ModelError, keeping the model in use, if the message is malformed or foreign."""
        config = self._guard.config
        try:
            data = np.frombuffer(message.data)
            model = Posterior.from_wire(message.description, data, config, self._base)
        except OtherBaseError:  # It crossed a whole model on the way, or its base is lost.
            return
        except ModelError:
            self.refused += 1
            raise
        if whole:
            self._base = Base.of(model.W)
        # A learner that starts again from nothing must not take a good model from a moving robot.
        enough = min(self._guard.posterior.samples, config.model.budget)
        self.behind = model.samples < enough and not model.mismatch
        if not self.behind:
            self._guard.set_posterior(model)
            self.state_stamp, self.received = message.state_stamp, now
