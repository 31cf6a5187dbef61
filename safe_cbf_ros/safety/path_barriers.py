"""Builds the barriers of a configuration that the stopping check alone keeps."""

from ..config import Config
from ..plant.symbolic.surroundings import is_timed
from ..world.surroundings import Surroundings
from .arm.barriers import arm_barriers
from .outside.obstacles import ObstacleBarrier
from .outside.timed import TimedBarrier
from .stopping.path_barrier import PathBarrier

# In 1/s, and over the period. With no condition to keep, half the spare room may go in one period.
_POLE, _POLE_PERIODS = 5.0, 0.25


def build_path_barriers(config: Config, world: Surroundings) -> dict[str, PathBarrier]:
    """By name, enabled or not."""
    barriers: dict[str, PathBarrier] = {}
    usual = min(_POLE, _POLE_PERIODS / config.system.period)
    for name, settings in config.barriers.items():
        pole = settings.poles[0] if settings.poles else usual
        if name in world.sources:
            barriers[name] = ObstacleBarrier(
                world.sources[name], world, pole, len(config.system.states)
            )
        elif is_timed(settings, config.system):
            barriers[name] = TimedBarrier(name, config, world, pole)
    return barriers


def enabled_path_barriers(
    config: Config, built: dict[str, PathBarrier], enabled: dict[str, bool]
) -> list[PathBarrier]:
    """Those of `built`, and an arm's, which are laid out together."""
    barriers = [barrier for name, barrier in built.items() if enabled[name]]
    if config.arm is not None:
        barriers += arm_barriers(config, [name for name in enabled if enabled[name]])
    return barriers
