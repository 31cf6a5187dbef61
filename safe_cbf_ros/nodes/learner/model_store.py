"""The learner's model on disk."""

import os
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ...config import Config
from ...errors import ConfigError, InputError
from ...gp.posterior import Posterior


class ModelStore:
    """Loads the model to start from, and saves on a thread so that a slow disk delays nothing.

    A file that is damaged or of another system stops the start, and so is never overwritten. So
    does a place that cannot be written. If it fails later, the model goes to the ROS home folder.
    """

    def __init__(self, config: Config, model_file: str, save_file: str) -> None:
        self.path = Path(save_file) if save_file else None
        self.error = ""
        if self.path:
            _check_writable(self.path)
        self.source = save_file if self.path and self.path.exists() else model_file
        self.initial = Posterior.load(self.source, config) if self.source else None
        self._saved: Posterior | None = None
        self._writer = ThreadPoolExecutor(max_workers=1)
        home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
        name = f"rescued-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.npz"
        self._rescue_path = Path(home, "safe_cbf_ros", name)

    def save(self, posterior: Posterior) -> "Future[None]":
        """Start saving. Once that is done, `error` is empty or says why it failed."""
        return self._writer.submit(self._write, posterior)

    def _write(self, posterior: Posterior) -> None:
        if self.path is None or (posterior is self._saved and os.path.isfile(self.path)):
            return
        try:
            posterior.save(self.path)
        except InputError as error:
            self.error = f"{error}. {self._rescue(posterior)}"
        else:
            self._saved, self.error = posterior, ""

    def _rescue(self, posterior: Posterior) -> str:
        try:
            posterior.save(self._rescue_path)
        except InputError as error:
            return f"Nor is there a copy: {error}"
        return f"It is kept in {self._rescue_path} instead"


def _check_writable(path: Path) -> None:
    """Do what a save does first. Permission bits do not tell of a read-only disk, or of root."""
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent):
            is_folder = path.is_dir()
    except OSError as error:
        raise ConfigError(
            f"save_file: {path.parent} is not a folder that can be written ({error.strerror}). "
            "Create it, or save elsewhere"
        ) from None
    if is_folder:
        raise ConfigError(f"save_file: {path} is a folder. Name a file, such as {path}/model.npz")
