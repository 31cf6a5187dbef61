"""One parameter schema, its validation, and expressions."""

from .barrier_section import BarrierConfig
from .configuration import SECTIONS, Config
from .kernel_terms import KernelTerm
from .loader import config_from_dict, describe, flatten, load_config, shipped_config
from .symbolic.barriers import Constraint
from .symbolic.plant import Plant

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
