"""Filtering about a neutral command that depends on the state, and holding the plant by it."""
