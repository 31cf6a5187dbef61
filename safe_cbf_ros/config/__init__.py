"""The parameter schema and its readers. It also offers what plant/ makes of them."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .barrier_section import BarrierConfig
from .kernel_terms import KernelTerm
from .moved import MovedModules
from .names import describe, shipped_config
from .sections import SECTIONS

if TYPE_CHECKING:
    from ..plant.configuration import Config
    from ..plant.loader import config_from_dict, flatten, load_config
    from ..plant.symbolic.barriers import Constraint
    from ..plant.symbolic.plant import Plant

__all__ = [
    "SECTIONS",
    "BarrierConfig",
    "Config",
    "Constraint",
    "KernelTerm",
    "Plant",
    "config_from_dict",
    "describe",
    "flatten",
    "load_config",
    "shipped_config",
]

_IN_PLANT = {
    "Config": "configuration",
    "Constraint": "symbolic.barriers",
    "Plant": "symbolic.plant",
    "config_from_dict": "loader",
    "flatten": "loader",
    "load_config": "loader",
}

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    """Import on first use, since plant/ imports the schema."""
    if name not in _IN_PLANT:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"..plant.{_IN_PLANT[name]}", __name__), name)
