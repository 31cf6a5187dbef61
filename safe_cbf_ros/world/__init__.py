"""What is around the robot: its footprint, frames, maps, zones and tracked obstacles."""
