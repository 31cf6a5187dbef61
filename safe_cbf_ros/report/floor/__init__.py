"""Pictures of a base among what it saw."""
