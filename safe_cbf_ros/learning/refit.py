"""Refits the hyperparameters and relearns under them, in line or in a worker process."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from ..gp.hyperparameters import Hyperparameters, is_diagonal
from ..streams.sample import Sample
from .tracker import Changes, Tracker, TrackerSettings

_FIT_SAMPLES = 160  # The fit is cubic in these, and takes about a second at this many.
_MOST_BEHIND = 4096  # Samples. It bounds the memory if the worker never gets to run.
_CATCH_UP = 4  # Samples that the new tracker learns for each that arrives.


def spread_out(samples: Sequence[Sample], count: int) -> list[Sample]:
    """At most `count` of the samples, evenly spaced."""
    picks = np.linspace(0, len(samples) - 1, min(count, len(samples))).round().astype(int)
    return [samples[i] for i in picks]


def with_hyperparameters(
    settings: TrackerSettings, hyper: Hyperparameters, misfit: np.ndarray
) -> TrackerSettings:
    inherited = settings.inherited
    if inherited is not None:  # Its noise is a multiple of A.
        factors = np.diag(settings.hyper.A) / np.diag(hyper.A)
        factors = factors if is_diagonal(hyper.A) else factors.max(keepdims=True)
        inherited = inherited._replace(noise=factors[:, None, None] * inherited.noise)
    return replace(settings, hyper=hyper, misfit=misfit, inherited=inherited)


def refit(
    settings: TrackerSettings, default: Hyperparameters, samples: Sequence[Sample], changes: Changes
) -> Tracker | None:
    from .fitting import fit_hyperparameters  # Importing torch takes seconds.

    fit = fit_hyperparameters(default, spread_out(samples, _FIT_SAMPLES), changes)
    if fit is None:
        return None
    return Tracker(with_hyperparameters(settings, fit.hyper, fit.misfit), samples)


def _prepare_worker() -> None:
    """Yield the processor to the filter, and end with the learner even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "SCHED_IDLE"):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()


class Refitter:
    """Runs one refit at a time, and returns its tracker once that has seen every sample."""

    def __init__(self, background: bool) -> None:
        self._background = background
        self._pool: ProcessPoolExecutor | None = None
        self._job: Future[Tracker | None] | None = None
        self._behind: deque[Sample] = deque(maxlen=_MOST_BEHIND)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, tracker: Tracker, default: Hyperparameters, samples: Sequence[Sample]) -> None:
        arguments = tracker.settings, default, samples, list(tracker.changes)
        self._behind.clear()
        if not self._background:
            self._job = Future()
            self._job.set_result(refit(*arguments))
            return
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(1, context, initializer=_prepare_worker)
        self._job = self._pool.submit(refit, *arguments)

    def note(self, sample: Sample) -> None:
        if self.busy:
            self._behind.append(sample)

    def collect(self) -> Tracker | None:
        """Never waits. Raises RuntimeError if the refit failed."""
        if self._job is None or not self._job.done():
            return None
        error = self._job.exception()
        if error is not None or (tracker := self._job.result()) is None:
            self.close()
            raise RuntimeError(str(error or "the marginal likelihood could not be computed"))
        for _ in range(min(_CATCH_UP, len(self._behind))):
            tracker.learn(self._behind.popleft())
        if self._behind:
            return None
        self._job = None
        return tracker

    def discard(self) -> None:
        self._job = None

    def close(self) -> None:
        self.discard()
        if self._pool is not None:
            # A fit can take seconds, and the pool has no public way to interrupt one.
            for process in list((self._pool._processes or {}).values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
