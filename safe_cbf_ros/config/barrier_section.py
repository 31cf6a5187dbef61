"""One entry of the `barriers` section."""

from dataclasses import dataclass

from .setting import setting

MAX_DEGREE = 6


@dataclass(frozen=True, kw_only=True)
class BarrierConfig:
    """A safe set, and how fast the state may approach its edge."""

    type: str | None = setting(
        "The kind of barrier. If unset, the key that is given decides: `h`, `min` or `max`, "
        "`radius`, `vertices`, `plugin`.",
        None,
        choices=("expression", "limits", "circle", "geofence", "plugin"),
    )
    h: str | None = setting("An expression in the states that is not negative where safe.", None)
    states: tuple[str, ...] = setting(
        "The states that are limited, or that a plug-in reads. For a circle or geofence: the two "
        "coordinates, then the heading if there is a `lookahead`; `x`, `y`, `yaw` if unset.",
        (),
    )
    min: tuple[float, ...] | None = setting("Lower limit of each of `states`, or of all.", None)
    max: tuple[float, ...] | None = setting("Upper limit of each of `states`, or of all.", None)
    center: tuple[float, ...] | None = setting("Centre of a circle to keep out of.", None)
    radius: float | None = setting("Radius of that circle.", None, above=0.0)
    vertices: tuple[float, ...] | None = setting(
        "Corners of a convex geofence, in either winding: x1, y1, x2, y2, ...", None
    )
    margin: float = setting(
        "Distance kept from a limit, circle or geofence, such as the robot's radius.",
        0.0,
        minimum=0.0,
    )
    lookahead: float = setting(
        "Guard a disc of this radius that lies just ahead of the position, so that a wheeled "
        "base can steer away from a circle or geofence as well as brake.",
        0.0,
        minimum=0.0,
    )
    plugin: str | None = setting(
        "`module:function`, a Python function from the state array to h. It is imported and run.",
        None,
    )
    step: float = setting(
        "Spacing of the points from which a plug-in's derivatives are taken.", 1e-3, above=0.0
    )
    relative_degree: int | None = setting(
        "How often h is differentiated until a control appears. If unset: the number of poles or "
        "gains, else what the known and prior rows show.",
        None,
        minimum=1,
        maximum=MAX_DEGREE,
    )
    poles: tuple[float, ...] | None = setting(
        "One positive rate for each degree, in 1/s; higher brakes later. If unset, each is the "
        "least of 5, 0.1 / period and 0.25 / (period + delay).",
        None,
    )
    K_alpha: tuple[float, ...] | None = setting(
        "Gains on h and its derivatives, h first, in place of `poles`. Also read as `k_alpha`.",
        None,
    )
    alpha: str | None = setting(
        "A class-K function of `h`, in place of `poles` at relative degree 1: `2*h + h**3`.", None
    )
    enabled: bool = setting("Whether the barrier is enforced.", True)
