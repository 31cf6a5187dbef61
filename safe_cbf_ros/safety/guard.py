"""The released import path of `Guard`, which lives in `guard/`."""

from ..guard.guard import Guard

__all__ = ["Guard"]
