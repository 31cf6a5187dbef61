"""One parameter schema, its validation, and expressions."""

from .barrier_section import BarrierConfig
from .barriers import Constraint
from .kernel_terms import KernelTerm
from .loader import config_from_dict, describe, flatten, load_config, shipped_config
from .plant import Plant
from .whole import SECTIONS, Config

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
