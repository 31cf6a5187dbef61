"""Whether a command is certified. Trusted, with barriers/: see docs/architecture.md."""
