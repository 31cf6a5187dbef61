"""One decision for a robot that its own driver stops."""
