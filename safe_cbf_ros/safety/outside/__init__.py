"""Barriers on what comes from outside the robot: sensors, maps, zones, signals and the time."""
