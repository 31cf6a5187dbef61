"""The sections of a parameter file."""

from .barrier_section import BarrierConfig
from .interface import InterfaceConfig, ReplayConfig
from .method import ModelConfig, SafetyConfig
from .operation import OperationConfig
from .simulation import SimulationConfig
from .system import SystemConfig

SECTIONS: dict[str, type] = {
    "system": SystemConfig,
    "barriers": BarrierConfig,
    "safety": SafetyConfig,
    "model": ModelConfig,
    "operation": OperationConfig,
    "interface": InterfaceConfig,
    "replay": ReplayConfig,
    "simulation": SimulationConfig,
}
