"""The `simulation` section: the true plant, which the learner and the filter never read."""

from dataclasses import dataclass

from .setting import setting


@dataclass(frozen=True, kw_only=True)
class SimulationConfig:
    """The simulated plant, its sensors and its example controller."""

    duration: float | None = setting(
        "Seconds to simulate. The scenario's own if unset.", None, above=0.0, maximum=3600.0
    )
    initial_state: tuple[float, ...] | None = setting(
        "The state at the start. The scenario's own if unset.", None
    )
    sensor_noise: tuple[float, ...] | None = setting(
        "Standard deviation of the noise on each measured state.", None, minimum=0.0
    )
    delay: float = setting("True seconds from a command to its effect.", 0.0, minimum=0.0)
    controller: str | None = setting(
        "The example controller. The scenario's own if unset.",
        None,
        choices=(
            "epsilon_greedy",
            "push",
            "push_and_leave",
            "go_to_goal",
            "drive_at",
            "swerve",
            "shove",
        ),
    )
    goals: tuple[float, ...] | None = setting(
        "Points that `go_to_goal` visits in turn, or that `drive_at` heads for: x1, y1, x2, ... "
        "For an arm: one pose after another.",
        None,
    )
    mass: float = setting("Mass of the pendulum, or the cart-pole's cart, in kg.", 1.0, above=0.0)
    length: float = setting("Length of the pendulum or the pole, in m.", 1.0, above=0.0)
    gravity: float = setting("Gravity, in m/s^2.", 10.0)
    mass_change_time: float | None = setting(
        "When the pendulum's mass changes, in seconds. Never if unset.", None, minimum=0.0
    )
    mass_change_factor: float = setting("What the mass is then multiplied by.", 1.5, above=0.0)
    gain: float = setting(
        "Steady response to a unit command, of all but the pendulum and the cart-pole.", 0.8
    )
    lag: float = setting(
        "Time constant of the base, the cart and the car's steering, in seconds.",
        0.2,
        minimum=0.005,
    )
