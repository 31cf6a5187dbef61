"""Finds what may go out in the backup's place when nothing is certified."""
