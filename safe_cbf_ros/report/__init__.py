"""Plots and the HTML report."""

from .files import write_run
from .wording import verdict

__all__ = ["verdict", "write_run"]
