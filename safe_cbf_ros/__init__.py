"""A safety filter for robots whose dynamics are learned while they run."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .config import load_config
    from .gp.posterior import Posterior
    from .learning.learner import Learner
    from .safety.decision import Decision, Status
    from .safety.filter import SafetyFilter

# The generated messages live in the built copy of this package, not in the source folder.
__path__ = extend_path(__path__, __name__)

__all__ = ["Decision", "Learner", "Posterior", "SafetyFilter", "Status", "load_config"]

_HOMES = {
    "load_config": ".config",
    "Learner": ".learning.learner",
    "Posterior": ".gp.posterior",
    "Decision": ".safety.decision",
    "Status": ".safety.decision",
    "SafetyFilter": ".safety.filter",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a node that needs only the messages starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
