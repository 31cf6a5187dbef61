"""The learner's model on disk."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ...config import Config
from ...errors import ConfigError, InputError
from ...gp.posterior import Posterior


class ModelStore:
    """Loads the model to start from, and saves on a thread so that a slow disk delays nothing.

    A file that is damaged or of another system stops the start, and so is never overwritten.
    """

    def __init__(self, config: Config, model_file: str, save_file: str) -> None:
        self.path = Path(save_file) if save_file else None
        self.error = ""
        if self.path and not os.access(self.path.parent, os.W_OK):
            raise ConfigError(f"save_file: {self.path.parent} is not a folder that can be written")
        self.source = save_file if self.path and self.path.exists() else model_file
        self.initial = Posterior.load(self.source, config) if self.source else None
        self._saved: Posterior | None = None
        self._writer = ThreadPoolExecutor(max_workers=1)

    def save(self, posterior: Posterior) -> "Future[None]":
        """Start saving. Once that is done, `error` is empty or says why it failed."""
        return self._writer.submit(self._write, posterior)

    def _write(self, posterior: Posterior) -> None:
        if self.path is None or (posterior is self._saved and self.path.exists()):
            return
        try:
            posterior.save(self.path)
        except (OSError, InputError) as error:
            self.error = f"cannot save the model to {self.path}: {error}"
        else:
            self._saved, self.error = posterior, ""
