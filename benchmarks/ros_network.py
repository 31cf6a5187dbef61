"""The base in real time, with its learner behind a slow and lossy link that is then cut.

    sudo -E ./run python benchmarks/ros_network.py [--profile config/lossy_link.xml]

It needs root and `ip`. It makes two network namespaces that reach nothing but each other, through
a link that this process carries: 20 ms each way, and 2% of the packets lost.
"""

import argparse
import ctypes
import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections import deque
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from compare_tables import print_table

from safe_cbf_ros.config import shipped_config
from safe_cbf_ros.nodes.demo import experiment
from safe_cbf_ros.nodes.demo.processes import NodeProcess, private_domain
from safe_cbf_ros.nodes.topics import to_seconds
from safe_cbf_ros.record.summary import summarise

DELAY, LOSS = 0.02, 0.02
SECONDS, CUT, MENDED = 50.0, 20.0, 30.0
FRESH = 0.5  # Seconds by which the filter's model may be behind its state, once it has caught up.
ROBOT, LEARNER = "10.203.0.1", "10.203.0.2"
_NEW_NET, _SET_TUN, _PLAIN_TUN = 0x40000000, 0x400454CA, 0x1001
_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result):
    if result:
        raise SystemExit(f"no network namespace: {os.strerror(ctypes.get_errno())}. Run as root")


def new_host(address, peer):
    """Move this thread into a new namespace. Returns that, and its end of the link."""
    _checked(_libc.unshare(_NEW_NET))
    end = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(end, _SET_TUN, struct.pack("16sH22x", b"link0", _PLAIN_TUN))
    for command in (
        "link set lo up",
        f"addr add {address} peer {peer} dev link0",
        "link set link0 up",
    ):
        subprocess.run(["ip", *command.split()], check=True)
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY), end


class Link(threading.Thread):
    """`carried` counts the bytes that each end sends."""

    def __init__(self, *ends):
        super().__init__(daemon=True)
        self.ends, self.is_cut, self.carried = ends, False, [0, 0]

    def run(self):
        rng, queue = random.Random(0), deque()
        while True:
            wait = max(queue[0][0] - time.monotonic(), 0.0) if queue else None
            for end in select.select(self.ends, [], [], wait)[0]:
                packet, side = os.read(end, 65536), self.ends.index(end)
                self.carried[side] += len(packet)
                if not self.is_cut and rng.random() >= LOSS:
                    queue.append((time.monotonic() + DELAY, self.ends[1 - side], packet))
            while queue and queue[0][0] <= time.monotonic():
                os.write(*queue.popleft()[1:])


def row(seed, link, robot, learner, profile):
    @contextmanager
    def start(name, *arguments):
        host, peer = (learner, ROBOT) if name == "learner" else (robot, LEARNER)
        _checked(_libc.setns(host, _NEW_NET))
        tuned = {"FASTRTPS_DEFAULT_PROFILES_FILE": profile} if profile else {}
        with patch.dict(os.environ, ROS_STATIC_PEERS=peer, **tuned):
            node = NodeProcess(name, *arguments)
        _checked(_libc.setns(robot, _NEW_NET))
        with node:
            yield node

    carried = {}

    def progress(text):
        t = float(text.split()[1])
        link.is_cut, carried[t] = CUT <= t < MENDED, np.array(link.carried)

    with patch.object(experiment, "NodeProcess", start):
        run, reports = experiment.run_experiment(
            "diff_drive",
            shipped_config("diff_drive"),
            seed,
            {"simulation.duration": SECONDS},
            lockstep=False,
            progress=progress,
            namespace=f"/seed{seed}",
        )
    states, models = (
        np.array([to_seconds(getattr(report, name)) for report in reports])
        for name in ("state_stamp", "model_stamp")
    )
    t, behind = states - states[states > 0.0][0], states - models
    ages = behind[(t > 5.0) & (t < CUT) | (t > MENDED + 10.0)]
    caught_up = t[(t > MENDED) & (behind < FRESH)].min(initial=np.inf) - MENDED
    summary, rates = summarise(run), (carried[SECONDS] - carried[MENDED + 10.0]) / 10e3
    return {
        "Seed": seed,
        "Safe": "yes" if summary["safe"] else "NO",
        "Certified": f"{summary['certified_fraction']:.1%}",
        "Model's age, median / most, s": f"{np.median(ages):.2f} / {ages.max():.1f}",
        "Caught up after, s": f"{caught_up:.1f}",
        "To / from the learner, kB/s": f"{rates[0]:.0f} / {rates[1]:.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--profile", default="", help="Fast DDS settings for the nodes")
    options = parser.parse_args()
    (learner, far), (robot, near) = new_host(LEARNER, ROBOT), new_host(ROBOT, LEARNER)
    (link := Link(near, far)).start()
    with private_domain():
        print_table(row(s, link, robot, learner, options.profile) for s in range(options.seeds))


if __name__ == "__main__":
    main()
