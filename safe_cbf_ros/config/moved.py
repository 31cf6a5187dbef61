"""Keeps the released import paths of the modules that now live in plant/."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_OLD, _NEW = "safe_cbf_ros.config.", "safe_cbf_ros.plant."
_MOVED = ("arm", "configuration", "loader", "symbolic")


class MovedModules(MetaPathFinder, Loader):
    """An old name gives the very module of the new name, so nothing is defined twice."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        moved = name.startswith(_OLD) and name.split(".")[2] in _MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(module.__name__.replace(_OLD, _NEW))
