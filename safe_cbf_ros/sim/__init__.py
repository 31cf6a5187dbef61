"""Plants, example controllers, and the closed loop in one process."""

from typing import TYPE_CHECKING, Any

from .scenarios import SCENARIOS, Scenario, build_scenario

if TYPE_CHECKING:
    from .loop import simulate

__all__ = ["SCENARIOS", "Scenario", "build_scenario", "simulate"]


def __getattr__(name: str) -> Any:
    """Import the loop on first use: a simulator node needs neither the learner nor the filter."""
    if name != "simulate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .loop import simulate

    return simulate
