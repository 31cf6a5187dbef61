"""One entry of the `barriers` section."""

from dataclasses import dataclass

from .setting import setting

MAX_DEGREE = 6
_SOURCES = ("scan", "cloud", "map", "tracks", "zone")
# The types that need a URDF, and the keys that each takes.
_IN_SPACE = ("frames", "margin")
SOLIDS = {
    "plane": ("center", "normal", *_IN_SPACE),
    "sphere": ("center", "radius", "inside", *_IN_SPACE),
    "box": ("center", "size", "rpy", "inside", *_IN_SPACE),
    "capsule": ("start", "end", "radius", "inside", *_IN_SPACE),
}
ATTACHED = "attached"  # No barrier itself: a shape that the others guard too.
ARM_KEYS = {
    ATTACHED: ("frames", "center", "radius", "start", "end", "size", "rpy"),
    "urdf_limits": ("margin",),
    **SOLIDS,
    "self_collision": ("margin",),
    "tool_speed": ("max", "frames"),
}


@dataclass(frozen=True, kw_only=True)
class BarrierConfig:
    """A safe set, and how fast the state may approach its edge."""

    type: str | None = setting(
        "The kind of barrier. If unset, the key that is given decides: `h`, `min` or `max`, "
        "`radius`, `vertices`, `plugin`.",
        None,
        choices=("expression", "limits", "circle", "geofence", "plugin", *_SOURCES, *ARM_KEYS),
    )
    h: str | None = setting("An expression in the states that is not negative where safe.", None)
    states: tuple[str, ...] = setting(
        "The states that are limited, or that a plug-in reads. For a circle or geofence: the two "
        "coordinates, then the heading if there is a `lookahead`; `x`, `y`, `yaw` if unset.",
        (),
    )
    min: tuple[float, ...] | None = setting("Lower limit of each of `states`, or of all.", None)
    max: tuple[float, ...] | None = setting(
        "Upper limit of each of `states`, or of all. For `tool_speed`: the speed, in m/s.", None
    )
    center: tuple[float, ...] | None = setting(
        "Centre of a circle, sphere or box, or a point of a plane.", None
    )
    radius: float | None = setting(
        "Radius of a circle, sphere or capsule. With a sensor, map or zone: of the robot.",
        None,
        above=0.0,
    )
    vertices: tuple[float, ...] | None = setting(
        "Corners of a convex geofence, or of any zone, in either winding: x1, y1, x2, y2, ...", None
    )
    normal: tuple[float, ...] | None = setting("Points from a plane to its safe side.", None)
    size: tuple[float, ...] | None = setting("The three edge lengths of a box.", None, above=0.0)
    rpy: tuple[float, ...] | None = setting("Roll, pitch and yaw of a box, as in a URDF.", None)
    start: tuple[float, ...] | None = setting("One end of a capsule's axis.", None)
    end: tuple[float, ...] | None = setting("Its other end.", None)
    inside: bool = setting("Keep an arm inside a sphere, box or capsule, and not out of it.", False)
    frames: tuple[str, ...] = setting(
        "Links of an arm whose origins are guarded, in place of every moving link's shape. For "
        "`tool_speed`, the outermost links if unset. For `attached`, the link that carries it.",
        (),
    )
    margin: float = setting(
        "Distance kept from a limit or a shape, such as the robot's radius.",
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
    topic: str | None = setting(
        "Where a source's messages come. If unset, by type: `scan`, `points`, `map`, `tracks`, "
        "`zone`; none if `map` or `vertices` is given.",
        None,
    )
    footprint: tuple[float, ...] | None = setting(
        "The robot as a convex polygon in its own frame, in place of `radius`: x1, y1, ...", None
    )
    sensor_pose: tuple[float, ...] | None = setting(
        "The sensor on the robot: x, y, yaw, or x, y, z, roll, pitch, yaw. From tf if unset.", None
    )
    obstacle_speed: float = setting(
        "How fast anything that a source shows may come nearer, in m/s.", 0.0, minimum=0.0
    )
    noise: float | None = setting(
        "Standard deviation of a range, or of a tracked position. If unset: found from the "
        "sensor's returns, and zero for tracks.",
        None,
        minimum=0.0,
    )
    latency: float = setting(
        "Seconds by which a sensor's first ray, or a track, is older than its stamp.",
        0.0,
        minimum=0.0,
        maximum=1.0,
    )
    memory: float = setting(
        "Seconds for which a sensor must look for a return in vain before it is forgotten.",
        1.5,
        minimum=0.0,
    )
    unseen: str = setting(
        "What space counts as that no sensor has covered, or that a map does not know.",
        "blocked",
        choices=("blocked", "free"),
    )
    heights: tuple[float, ...] = setting(
        "Lowest and highest point of a cloud that is an obstacle, in the robot's frame.",
        (0.05, 2.0),
    )
    timeout: float | None = setting(
        "Seconds without a good message after which the fallback goes out. If unset: three usual "
        "spacings, within 0.5 to 2, and never for a map or zone.",
        None,
        above=0.0,
    )
    map: str | None = setting("The map server's YAML file.", None)
    frame: str | None = setting(
        "Frame of a map or zone. If unset: its message's, else `map` for a map file where tf has "
        "that, else the frame of the states.",
        None,
    )
    keep: str = setting("Which side of a zone is safe.", "out", choices=("out", "in"))
    signals: dict[str, float] = setting(
        "Outside numbers that `h` reads, by name: the most that each changes in a second. The "
        "name is also its topic.",
        {},
        minimum=0.0,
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
