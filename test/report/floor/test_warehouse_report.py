"""The warehouse in one process: its verdict, and the pictures of what was seen."""

import base64
import io
import re

from PIL import Image

from safe_cbf_ros.config import load_config, shipped_config
from safe_cbf_ros.report import write_run
from safe_cbf_ros.sim import simulate


def test_unfiltered_the_base_hits_a_shelf_and_the_report_shows_it(tmp_path):
    overrides = {"simulation.duration": 4.0, "simulation.goals": [2.2, 1.5], "model.fit": False}
    overrides["simulation.initial_state"] = [2.2, 0.0, 1.57, 0.0, 0.0]
    run = simulate("warehouse", load_config(shipped_config("warehouse"), overrides), filtered=False)
    assert write_run(run, tmp_path)["min_barrier_by_name"]["shelves"] < 0.0
    page = (tmp_path / "report.html").read_text()
    assert "What the robot saw" in page
    assert "Moments" in page
    gif = base64.b64decode(re.search(r'data:image/gif;base64,([^"]+)', page)[1])
    assert Image.open(io.BytesIO(gif)).n_frames > 20
