"""Trusted: how far a robot goes when its own driver or servos stop it."""
