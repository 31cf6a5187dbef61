"""Identifies a robot's driver: from a log, and as it runs."""
