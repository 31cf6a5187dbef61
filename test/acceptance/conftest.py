"""These tests are small runs of the benchmarks, whose code they import."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
