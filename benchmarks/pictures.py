"""Makes the manual's animations and figure: ./run python benchmarks/pictures.py docs/img"""

import argparse
from pathlib import Path

import matplotlib

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.report import style
from safe_cbf_ros.report.floor.animation import floor_animation
from safe_cbf_ros.report.paper_figure import paper_figure
from safe_cbf_ros.report.pictures import write_animation
from safe_cbf_ros.sim import simulate


def main() -> None:
    """Run the paper's experiment with and without the filter, and the warehouse, and draw them."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    config = load_config(shipped_config("pendulum"))
    on, off = (simulate("pendulum", config, arguments.seed, filtered) for filtered in (True, False))
    base = simulate("warehouse", load_config(shipped_config("warehouse")), arguments.seed)
    with matplotlib.rc_context(style.RC):
        paper_figure(on).savefig(arguments.folder / "pendulum.png", dpi=110)
        write_animation(on, off, arguments.folder / "pendulum.gif")
        (arguments.folder / "warehouse.gif").write_bytes(floor_animation(base, base.sight))


if __name__ == "__main__":
    main()
