"""The closed loop in one process: plant, controller, learner and guard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..config import Config
from ..gp.posterior import Posterior
from ..guard.guard import Guard
from ..learning.learner import Learner
from ..record.lookout import Lookout
from ..record.run import Recorder, Run, barrier_values
from ..safety.decision import Decision, Status
from ..safety.filter import SafetyFilter
from .robot import SimulatedRobot
from .scenarios import Scenario, build_scenario


def simulate(
    scenario: str | Scenario,
    config: Config,
    seed: int = 0,
    filtered: bool = True,
    progress: Callable[[str], None] | None = None,
    initial: Posterior | None = None,
) -> Run:
    """Run a scenario at `system.period`, from the prior or from the model `initial`.

    The run holds the true state, and its barrier values count the states between ticks too.
    """
    if isinstance(scenario, str):
        scenario = build_scenario(scenario, config, seed)
    system = config.system
    robot = SimulatedRobot(scenario.plant, scenario.start, config, seed)
    guard = Guard(config) if filtered else None
    learner = Learner(config, initial)
    predictions: list[Any] = []
    learner.on_prediction = predictions.append
    warehouse, lookout = (
        scenario.warehouse,
        Lookout(guard.safety if guard else SafetyFilter(config)),
    )
    recorder, paths = Recorder(config), []
    warnings = guard.safety.start_warnings(learner.posterior(), robot.x) if guard else []
    ticks = max(1, round(scenario.duration / system.period))
    events = []
    try:
        for tick in range(ticks):
            t, measured = tick * system.period, robot.measure()
            learner.observe_state(t, measured)
            nominal = scenario.controller(t, measured)
            scan = warehouse.scan(t, robot.x) if warehouse else None
            if warehouse and scan and warehouse.scanned == t:
                warehouse.draw(t, robot.x, scan)
                if guard:
                    guard.on_scan(t, warehouse.barrier, scan)
            if guard is None:
                u = np.clip(nominal, system.control_min, system.control_max)
                decision = Decision(u, Status.UNCERTIFIED, 0.0, system.period, "the filter is off")
            else:
                guard.set_posterior(learner.posterior())
                guard.on_state(t, measured)
                guard.on_nominal(t, nominal)
                decision = guard.step(t)
            learner.observe_control(t, decision.u)
            recorder.add(t, robot.x, nominal, decision)
            lookout.note(t, robot.x)
            robot.command(decision.u)
            paths.append(np.vstack([robot.x, robot.advance_to(t + system.period)]))
            events += learner.pop_events()
            if progress is not None and (tick + 1) % max(1, ticks // 10) == 0:
                progress(f"simulated {t + system.period:.1f} of {scenario.duration:g} s")
        posterior = learner.posterior()
    finally:
        learner.close()

    firsts = np.cumsum([0, *map(len, paths[:-1])])
    along = barrier_values(config, np.concatenate(paths))
    run = recorder.finish(
        "simulation",
        f"{scenario.name}, seed {seed}",
        barriers={name: np.minimum.reduceat(h, firsts) for name, h in along.items()},
        filtered=filtered,
        posterior=posterior,
        plant=scenario.plant,
        predictions=predictions,
        events=events,
        warnings=warnings,
        extra={"scenario": scenario.name, "seed": seed, "solves": guard.solves if guard else 0},
    )
    lookout.complete(run)
    if warehouse:
        warehouse.judge(run)
    return run
