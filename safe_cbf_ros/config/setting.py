"""Declares a parameter once: its default, description and limits."""

from dataclasses import MISSING, field
from typing import Any


def setting(description: str, default: Any = MISSING, **limits: Any) -> Any:
    """Return a dataclass field. Limits are `minimum`, `maximum`, `above`, `below` and `choices`.

    The field's annotation gives the type. A default of None means "chosen automatically".
    """
    metadata = {"description": description, **limits}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)
