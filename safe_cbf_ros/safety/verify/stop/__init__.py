"""The stopping check: the risk that the backup leaves the safe set after a command."""
