"""Finds commands that may be certified. A bug here costs usefulness, and never safety."""
