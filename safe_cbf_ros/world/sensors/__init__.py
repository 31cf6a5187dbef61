"""Lasers and depth cameras: their returns, what is remembered, and which space they covered."""
