"""Designs the backups that a command may be checked with, and the blind fallback."""
