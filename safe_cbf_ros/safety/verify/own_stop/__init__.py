"""Trusted: how far a robot goes when its own driver stops it."""
