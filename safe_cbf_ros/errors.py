"""The errors that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause and is shown without a traceback."""


class ConfigError(InputError):
    """A parameter file that cannot be used."""


class ModelError(InputError):
    """A model that is damaged, or that belongs to another system."""


class ContradictionError(InputError):
    """States that contradict the known rows."""
