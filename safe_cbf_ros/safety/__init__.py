"""Choosing a command: barrier conditions, solvers, the trigger time and the fallback."""
