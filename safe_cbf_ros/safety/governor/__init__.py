"""One decision for a robot that its own driver or servos stop."""
