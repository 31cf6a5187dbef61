"""Builds the barriers of a configuration that the stopping check alone keeps."""

from ..config import Config
from .stopping.path_barrier import PathBarrier


def build_path_barriers(config: Config) -> dict[str, PathBarrier]:
    """By name, enabled or not."""
    return {}
