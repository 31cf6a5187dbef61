"""What is claimed for a given command: the conditions' moments, the risk, the trigger time."""
