"""Writes a run's folder: report.html, summary.json and trajectory.csv."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..errors import InputError
from ..record.run import Run
from ..record.summary import summarise


def write_run(run: Run, out_dir: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the three files, and return the summary. The data go first, so a plot loses none."""
    from .page import render_page  # Matplotlib is slow to import

    folder, summary = Path(out_dir), summarise(run)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _replacing(folder / "trajectory.csv") as file:
            _write_trajectory(run, file)
        with _replacing(folder / "summary.json") as file:
            file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
        with _replacing(folder / "report.html") as file:
            file.write(render_page(run, summary))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    return summary


def _write_trajectory(run: Run, file: TextIO) -> None:
    """Users' only text here is names, which are identifiers and so never a formula."""
    system = run.config.system
    nominal = [f"{name}_nominal" for name in system.controls]
    writer = csv.writer(file, lineterminator="\n")
    names = ["time", *system.states, *system.controls, *nominal]
    writer.writerow([*names, "status", "hold", "probability", "min_barrier"])
    least = np.fmin.reduce([np.full(len(run.time), np.nan), *run.barriers.values()])
    before = np.column_stack([run.time, run.x, run.u, run.u_nominal])
    after = np.column_stack([run.hold, run.probability, least])
    for numbers, status, claims in zip(before, run.status, after):
        writer.writerow([*numbers.tolist(), status, *claims.tolist()])


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
