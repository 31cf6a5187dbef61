"""What `safe-cbf check` says of keeping the barriers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..config import Config
from .console import warn
from .printing import table

if TYPE_CHECKING:
    from ..gp.posterior import Posterior
    from ..safety.survey import Approach

_COLUMNS = ("barrier", "from h", "can stop", "certified", "poles allow")
_NO_GAIN = (
    "How fast the barriers can be approached is not known: {source} has no gain to go by.\n"
    "Put the controls in `system.prior`, or pass a --model whose log moved every control."
)


def print_approaches(config: Config, model: Posterior | None) -> None:
    """Print how fast each barrier can be approached, and warn of those that cannot be kept."""
    from ..gp.posterior import Posterior
    from ..safety.survey import survey
    from .driver_text import braking_rows

    source, model = "the model" if model else "the prior", model or Posterior.prior(config)
    if config.drive is not None:
        print(table([("backup", "its driver's own stop"), *braking_rows(config, model)]))
    approaches, warnings, has_gain = survey(config, model)
    if not has_gain:
        print(_NO_GAIN.format(source=source))
    elif approaches:
        print(f"How fast each barrier can be approached, in h a second, under {source}:")
        print("\n".join(f"  {line}" for line in _table(approaches) + _notes(config, approaches)))
    fixed = {c.barrier for c in config.constraints}
    if changing := [name for name, b in config.barriers.items() if b.enabled and name not in fixed]:
        print(f"Not judged, since only a run gives their values: {', '.join(changing)}.")
    warn(warnings)


def _table(approaches: list[Approach]) -> list[str]:
    rows = [_COLUMNS, *((name, *map(_figure, numbers)) for name, *numbers in approaches)]
    width = max(14, *(len(row[0]) for row in rows))
    return [f"{name:<{width}}" + "".join(f"{c:>13}" for c in cells) for name, *cells in rows]


def _figure(value: float) -> str:
    return "any" if math.isinf(value) else f"{value:.3g}" if value else "none"


def _notes(config: Config, approaches: list[Approach]) -> list[str]:
    notes = ["`can stop` goes by the mean model, and `certified` allows for its doubt."]
    if any(a.stoppable and not a.certified for a in approaches):
        notes.append("Where none is certified yet, more data must narrow that doubt: try --model.")
    if left := sum(c.enabled for c in config.constraints) - len(approaches):
        notes.append(f"{left} more are not shown.")
    if not config.safety.stopping:
        notes.append("`safety.stopping` is off, so the filter does not keep to these speeds.")
    return notes
