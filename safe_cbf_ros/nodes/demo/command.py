"""`./run demo`: the paper's experiment or a warehouse over DDS, with a report and a bag."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from ...config import shipped_config
from ...errors import InputError
from ...record.summary import summarise
from ...report import write_run
from ..shell import STOP_SIGNALS
from .experiment import run_experiment
from .processes import private_domain

BAG = "bag"
_VERDICTS = {
    "pendulum": ("The pendulum stayed out of the wedge", "The pendulum ENTERED the wedge"),
    "warehouse": ("The base ran into nothing", "The base RAN INTO a shelf or a person"),
}


def main() -> int:
    arguments = _parser().parse_args()
    for number in STOP_SIGNALS:
        signal.signal(number, _interrupt)
    try:
        return _demo(arguments)
    except (InputError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("demo: interrupted; the nodes have stopped", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="./run demo",
        description="A pendulum of unknown dynamics stays out of a wedge, or a base with a laser "
        "keeps clear of shelves and people: four ROS 2 nodes, on this machine only. "
        "Exit code 1 if it does not.",
    )
    add = parser.add_argument
    add("scenario", nargs="?", default="pendulum", choices=_VERDICTS, help="default: pendulum")
    add("--seed", type=int, default=0, metavar="N", help="seed of the random commands")
    add("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")
    add("--config", type=Path, metavar="YAML", help="default: config/SCENARIO.yaml")
    add("--no-filter", action="store_true", help="let the same commands pass unfiltered")
    add("--real-time", action="store_true", help="run freely rather than in lockstep")
    return parser


def _demo(arguments: argparse.Namespace) -> int:
    out, bag = arguments.out, arguments.out / BAG
    if bag.exists() and {path.name for path in bag.iterdir()} - {"metadata.yaml", f"{BAG}.mcap"}:
        raise InputError(f"{bag} is not the bag of an earlier demo: choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    # An earlier run's bag stays until this one is whole.
    with private_domain() as domain, tempfile.TemporaryDirectory(dir=out) as scratch:
        _say(f"starting four nodes on ROS_DOMAIN_ID={domain}, on this machine only")
        run, _ = run_experiment(
            arguments.scenario,
            arguments.config or shipped_config(arguments.scenario),
            arguments.seed,
            {"operation.mode": "shadow"} if arguments.no_filter else {},
            lockstep=not arguments.real_time,
            bag=Path(scratch, BAG),
            progress=_say,
        )
        shutil.rmtree(bag, ignore_errors=True)
        Path(scratch, BAG).rename(bag)
    _say("writing the report")
    write_run(run, out)
    summary = summarise(run)
    verdict = _VERDICTS[arguments.scenario][not summary["safe"]]
    print(
        f"{verdict}: least barrier value {summary['min_barrier']:.4f}, "
        f"{summary['certified_fraction']:.0%} of the time certified.\n"
        f"Report: {out / 'report.html'}\nBag:    {bag}"
    )
    return 0 if summary["passed"] else 1


def _say(text: str) -> None:
    print(f"demo: {text}", file=sys.stderr)


def _interrupt(_number: int, _frame: object) -> None:
    for number in STOP_SIGNALS:  # a second Ctrl-C must not cut the clean-up short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
