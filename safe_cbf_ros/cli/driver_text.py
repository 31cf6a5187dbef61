"""What `fit` and `check` say of a robot's driver."""

import numpy as np

from ..config import Config
from ..gp.posterior import Posterior
from ..learning.driver.identify import Identified
from ..learning.driver.verdict import stop_errors
from ..plant.drive import law
from ..safety.governor.reach import room_to_stop, speed_within, top_speed

_ROOM = 1.0  # Metres for which the allowed speed is given.
_SCALES = (
    ("gain", law.GAIN, ""),
    ("lag", law.LAG_UP, " s"),
    ("when slowing", law.LAG_DOWN, " s"),
    ("acceleration", law.SPEED_UP, ""),
    ("braking", law.BRAKE, ""),
    ("top speed", law.TOP, ""),
)

Rows = list[tuple[str, str]]


def driver_rows(config: Config, found: Identified) -> Rows:
    """Each figure with one deviation."""
    driver, rows = found.driver, Rows()
    for c, name in enumerate(_names(config)):
        values, doubts = driver.law[:, c], driver.doubt[:, c]
        parts = [
            f"{label} {values[row]:.3g} ± {values[row] * doubts[row]:.1g}{unit}"
            for label, row, unit in _SCALES
            if values[row] < law.UNLIMITED
        ]
        parts += [f"deadband {values[law.DEADBAND]:.2g}"] * bool(values[law.DEADBAND])
        parts += ["no limit reached"] * bool(values[[law.SPEED_UP, law.TOP]].min() >= law.UNLIMITED)
        rows.append((f"driver of {name}", ", ".join(parts)))
    if driver.slip:
        rows.append(("slip", f"its pose lies {driver.slip:.2f} m ahead of where it turns"))
    stops = [(name, *stop_errors(found, c)) for c, name in enumerate(_names(config))]
    if texts := [f"{count} of {name}, missed by {off:.2g}" for name, count, off in stops if count]:
        rows.append(("held-out stops", "; ".join(texts)))
    return rows


def braking_rows(config: Config, model: Posterior) -> Rows:
    """The hardest stop that a certificate counts on, and the speed that it allows."""
    drive = config.drive
    assert drive is not None
    driver, rows = model.driver_under(config), Rows()
    for c in np.flatnonzero(drive.travels).tolist():
        seen = f"{driver.braked[c]:.2g} m/s^2 seen" if driver.braked[c] else "none seen"
        if driver.granted[c] > driver.braked[c]:
            source = "declared" if config.system.control_rate else "assumed"
            seen += f", and {driver.granted[c]:.2g} m/s^2 {source}"
        top = top_speed(config, driver, c)
        needs = room_to_stop(config, model, c, top)
        allows = f"its top speed of {top:.2g} m/s with {needs:.2g} m of room"
        if needs > _ROOM:
            allows = (
                f"{speed_within(config, model, c, _ROOM):.2g} m/s with {_ROOM:g} m, and {allows}"
            )
        text = f"{_names(config)[c]}: {seen}. It allows {allows}"
        rows.append(("hardest stop", text))
    return rows


def _names(config: Config) -> list[str]:
    return [config.system.states[row] for row in config.plant.learned]
