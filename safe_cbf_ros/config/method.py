"""Parameters of the method: the `model` and `safety` sections."""

from dataclasses import dataclass

from .setting import setting


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """The Gaussian process, and how streams become its samples."""

    kernel: str = setting(
        "A sum of `constant`, `linear`, `squared_exponential` and `matern52`, each optionally on "
        "chosen states: `squared_exponential(theta) + linear(omega)`.",
        "constant + linear + squared_exponential",
    )
    inputs: tuple[str, ...] = setting(
        "States that a kernel term depends on unless it names its own. Empty: all states.", ()
    )
    lengthscales: tuple[float, ...] | None = setting(
        "One length scale for each state, in the state's unit.", None, above=0.0
    )
    A: tuple[float, ...] | None = setting(
        "Covariance between the rows of the dynamics, n by n, row by row.", None
    )
    B: tuple[float, ...] | None = setting(
        "Covariance between the drift and the control gains, 1 + m by 1 + m, row by row.", None
    )
    noise_std: float | None = setting(
        "Noise on a derivative has covariance `noise_std^2 * A`. Sensor noise found in the state "
        "stream can raise it.",
        None,
        above=0.0,
    )
    fit: bool = setting("Refit the hyperparameters by marginal likelihood as data comes.", True)
    learn: bool = setting(
        "`false` keeps the model as it is, and still watches its errors and the delay. "
        "It can change while the learner runs.",
        True,
    )
    deadband: float = setting(
        "Fraction of the control limits that the robot may leave unanswered without an alarm, "
        "as under static friction.",
        0.15,
        minimum=0.0,
        maximum=1.0,
    )
    budget: int = setting(
        "Most points that the posterior keeps. Up to here it is exact.",
        128,
        minimum=8,
        maximum=2000,
    )
    window: float | None = setting(
        "Seconds over which one derivative is taken. Chosen from the sensor noise if unset.",
        None,
        above=0.0,
    )
    max_gap: float | None = setting(
        "Seconds between two states beyond which no sample spans them. "
        "Five times the usual spacing if unset.",
        None,
        above=0.0,
    )


@dataclass(frozen=True, kw_only=True)
class SafetyConfig:
    """The chance-constrained program, the trigger time and the stopping check."""

    probability: float = setting(
        "Probability that the conditions of all barriers hold throughout one hold, and that the "
        "backup can then stop the plant inside the safe set.",
        0.99,
        minimum=0.5,
        below=1.0,
    )
    stopping: bool = setting(
        "Certify a command only if a backup can stop the plant after it. `false` gives the "
        "paper's filter alone, which speaks of one hold only.",
        True,
    )
    backup: str = setting(
        "`own` leaves stopping to the robot's driver: zero speed is the backup, and commands are "
        "only slowed. `active` brakes by the model, and may reverse. `auto` is `own` for a robot "
        "under speed commands.",
        "auto",
        choices=("auto", "own", "active"),
    )
    rest: dict[str, float] = setting(
        "Where the backup brings the plant, by state. The other states are found from the model.",
        {},
    )
    modification: str = setting(
        "`nearest` may change every control. `scale` only scales the command, so a base slows "
        "down on its path and does not steer.",
        "nearest",
        choices=("nearest", "scale"),
    )
    on_outside: str = setting(
        "For a robot outside the safe set that the fallback keeps at rest. `stay` moves it only "
        "as its controller asks, and no further out. `return` drives it back in.",
        "stay",
        choices=("stay", "return"),
    )
    zeta: float | None = setting(
        "Least margin on a condition when a command starts; it is raised as the hold needs. "
        "If unset, 1% of the condition at zero control, plus at most what h = 0.001 adds to it.",
        None,
        minimum=0.0,
    )
    Q: tuple[float, ...] | None = setting(
        "Weight on the change of the command: m diagonal entries, or m by m row by row. "
        "The identity if unset. With a URDF it weighs the joints' accelerations. A base steers "
        "only if it is set.",
        None,
    )
    max_hold: float | None = setting(
        "Longest hold, in seconds. Ten times `system.period` if unset.", None, above=0.0
    )
    mean_only: bool = setting(
        "Choose the command from the mean model alone. Its status still counts the uncertainty.",
        False,
    )
    probe_limit: float = setting(
        "Fraction of the way from the neutral command to the control limits that an uncertified "
        "command may use, other than to stop.",
        1.0,
        above=0.0,
        maximum=1.0,
    )
    samples: int = setting(
        "Monte Carlo samples for a condition with three or more learned derivatives.",
        1000,
        minimum=200,
        maximum=100_000,
    )
    seed: int = setting("Seed of those samples.", 0, minimum=0)
