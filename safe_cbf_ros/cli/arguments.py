"""The command line's grammar."""

import argparse
from typing import NoReturn

from ..errors import InputError

# Flags that stand for a parameter, so that the schema checks them like the file's own values.
THRESHOLDS = {
    "max_intervention_fraction": "SHARE",
    "max_uncertified_fraction": "SHARE",
    "min_barrier": "H",
    "max_rmse": "ERROR",
    "min_coverage": "SHARE",
    "max_mismatches": "N",
    "tolerance": "FRACTION",
}
_SIMULATED = "pendulum, diff_drive, warehouse, car, cart_pole"
_CONFIG_HELP = f"a parameter file, or a shipped one by name: {_SIMULATED}, arm"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. A destination with a dot in it is the parameter that the flag sets."""
    parser = _Parser(
        prog="safe-cbf",
        description="Try, fit and test a learning safety filter, with no ROS running.",
        epilog="Exit codes: 0 success, 1 a failed safety check, 2 bad input.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    simulate = add("simulate", "run a simulated plant behind the filter")
    simulate.add_argument("scenario", metavar="SCENARIO", help=f"{_SIMULATED} or arm")
    simulate.add_argument("--config", metavar="YAML", help="default: the scenario's shipped one")
    simulate.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    simulate.add_argument("--out", metavar="DIR", help="default: out/SCENARIO")
    simulate.add_argument("--no-filter", action="store_true", help="apply the nominal commands")

    fit = add("fit", "learn a model from a log")
    _add_log(fit)
    fit.add_argument("--out", required=True, metavar="MODEL.npz", help="the model file to write")
    fit.add_argument(
        "--ignore-contradictions",
        action="store_const",
        const="false",
        dest="operation.check_states",
        help="fit even if the states contradict the known rows, and learn from all of them",
    )

    replay = add("replay", "show what the filter would have done in a log, and test it")
    _add_log(replay)
    replay.add_argument("--out", default="out/replay", metavar="DIR", help="default: out/replay")
    replay.add_argument("--baseline", metavar="JSON", help="fail if worse than this summary.json")
    for name, value in THRESHOLDS.items():
        flag = "--" + name.replace("_", "-")
        replay.add_argument(flag, dest=f"replay.{name}", metavar=value, help=f"sets replay.{name}")

    check = add("check", "validate a parameter file, and say how it is understood")
    check.add_argument("config", metavar="YAML", help=_CONFIG_HELP)

    for command in (simulate, replay, check):
        command.add_argument("--model", metavar="MODEL.npz", help="a saved model to start from")
    for command in (simulate, fit, replay, check):
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override a parameter, such as safety.probability=0.999; may be repeated",
        )

    init = add("init", "copy a shipped parameter file, to edit for your robot")
    init.add_argument("name", metavar="NAME", help=f"{_SIMULATED} or arm")
    init.add_argument("target", metavar="YAML", help="the file to create")
    init.add_argument("--urdf", metavar="FILE", help="for arm: its URDF or xacro file")
    init.add_argument(
        "--xacro-arg",
        metavar="NAME:=VALUE",
        action="append",
        default=[],
        help="an argument of that xacro file; may be repeated",
    )
    init.add_argument(
        "--interface",
        choices=("position", "velocity", "effort"),
        help="what that arm's joints are commanded in; default: position",
    )
    return parser


def _add_log(command: argparse.ArgumentParser) -> None:
    command.add_argument("log", metavar="LOG", help="a bag folder, a storage file or a CSV file")
    command.add_argument("--config", required=True, metavar="YAML", help=_CONFIG_HELP)
    for role, what in (("state", "the state"), ("control", "the command that the robot got")):
        command.add_argument(
            f"--{role}-topic",
            dest=f"interface.{role}_topic",
            metavar="T",
            help=f"the bag's topic of {what}; default: found by name and type",
        )
