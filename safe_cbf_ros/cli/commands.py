"""One function for each command. Each imports what it needs only once its input is checked."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from ..adapters import check_interface
from ..config import shipped_config
from ..errors import ConfigError, ContradictionError, InputError
from . import printing
from .approaches import print_approaches
from .arm_template import arm_template
from .console import Progress, warn
from .inputs import check_outputs, config_of, model_of

if TYPE_CHECKING:
    from ..record.run import Run

_RUN_FILES = ("report.html", "summary.json", "trajectory.csv")


def simulate(args: Namespace) -> int:
    """Exit 1 if the true state left the safe set."""
    from .. import sim

    config = config_of(args, default="urdf_arm" if args.scenario == "arm" else args.scenario)
    scenario = sim.build_scenario(args.scenario, config, args.seed)
    if not config.guarded and not args.no_filter:
        raise ConfigError("there is no barrier to filter by: add or enable one under `barriers`")
    model = model_of(args, config)
    out = Path(args.out or Path("out", args.scenario))
    check_outputs([out / name for name in _RUN_FILES], [args.config, args.model])
    return _report(
        sim.simulate(scenario, config, args.seed, not args.no_filter, Progress(), model), out
    )


def fit(args: Namespace) -> int:
    """Write a model, and print what was found out about the robot, and how good the model is."""
    from ..logs.opening import open_log

    config = config_of(args)
    check_outputs([Path(args.out)], [args.log, args.config])
    with open_log(args.log, config) as log:
        log.count()
        from ..learning.batch import fit_model

        try:
            result = fit_model(config, log.records, Progress())
        except ContradictionError as error:
            raise InputError(f"{error}. To fit it anyway, give --ignore-contradictions") from None
    result.posterior.save(args.out)
    warn(
        [*config.warnings, *log.warnings, *printing.fit_warnings(result, config, log.command_kind)]
    )
    print(printing.fit_text(result, config, log.source, args.out))
    return 0


def replay(args: Namespace) -> int:
    """Exit 1 if a threshold or the baseline is missed."""
    from ..logs.checks import judge, read_baseline
    from ..logs.junit import junit_xml
    from ..logs.opening import open_log
    from ..record.summary import summarise

    config, out = config_of(args), Path(args.out)
    baseline = None if args.baseline is None else read_baseline(args.baseline)
    files = [out / name for name in (*_RUN_FILES, "junit.xml")]
    check_outputs(files, [args.log, args.config, args.model, args.baseline])
    model = model_of(args, config)
    with open_log(args.log, config) as log:
        total = log.count()
        from ..logs.replay import replay as replay_log

        progress = Progress()
        run = replay_log(log, config, model, lambda done: progress(f"replayed {done / total:.0%}"))
    run.checks += judge(summarise(run), config.replay, baseline)
    out.mkdir(parents=True, exist_ok=True)
    (out / "junit.xml").write_text(junit_xml(run.title, run.checks), encoding="utf-8")
    return _report(run, out)


def check(args: Namespace) -> int:
    """Print how the file is understood, what would be objected to, and what its barriers allow."""
    config = config_of(args)
    model = model_of(args, config)
    if any(barrier.map for barrier in config.barriers.values()):
        from ..world.surroundings import Surroundings

        Surroundings(config)  # It reads the maps.
    warnings = list(config.warnings)
    fields: dict[str, str] = {}
    try:
        fields = check_interface(config)
    except ConfigError as error:
        interface = config.interface
        if interface.state_fields or interface.control_fields or interface.joints:
            raise
        warnings.append(f"good for CSV logs, but not yet for nodes or bags: {error}")
    if not config.guarded:
        warnings.append("no barrier is enabled: enough to learn, but not to filter")
    warn(warnings)
    print(f"{args.config} is valid.\n{printing.config_text(config, fields)}", flush=True)
    print_approaches(config, model)
    return 0


def init(args: Namespace) -> int:
    """Copy a shipped configuration, or write one for a URDF, never over an existing file."""
    shipped = shipped_config(args.name)
    if (args.urdf or args.interface or args.xacro_arg) and (shipped.stem != "arm" or not args.urdf):
        raise InputError("--urdf goes with `init arm`, and --interface and --xacro-arg with --urdf")
    if args.urdf:
        if malformed := [given for given in args.xacro_arg if not re.match(r"\w+:=", given)]:
            raise InputError(f"--xacro-arg needs NAME:=VALUE, found '{malformed[0]}'")
        arguments = dict(given.split(":=", 1) for given in args.xacro_arg)
        text, warnings = arm_template(args.urdf, args.interface or "position", arguments)
        warn(warnings)
        content = text.encode()
    else:
        urdf = shipped.with_suffix(".urdf")  # The copy must still find it.
        content = shipped.read_bytes().replace(urdf.name.encode(), json.dumps(str(urdf)).encode())
    try:
        with open(args.target, "xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{args.target} exists already") from None
    print(f"Wrote {args.target}. Edit its limits and barriers, then: safe-cbf check {args.target}")
    return 0


def _report(run: Run, out: Path) -> int:
    from ..report import verdict, write_run

    summary = write_run(run, out)
    warn(summary["warnings"])
    print(f"{verdict(summary)}\n{printing.run_text(summary, out)}")
    return 0 if summary["passed"] else 1
