"""Whether a state can be believed, judged by the known rows and the stream alone."""

from .check import StateCheck, Verdict, find_contradiction

__all__ = ["StateCheck", "Verdict", "find_contradiction"]
