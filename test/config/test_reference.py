import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from safe_cbf_ros.config import config_from_dict, load_config
from safe_cbf_ros.config.reference import reference_page

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_parameter_page_is_current():
    hint = "run: python -m safe_cbf_ros.config.reference > docs/parameters.md"
    assert (DOCS / "parameters.md").read_text("utf-8") == reference_page(), hint


def test_the_parameter_page_s_example_loads(tmp_path):
    (tmp_path / "example.yaml").write_text(blocks("parameters.md", "yaml")[0])
    config = load_config(tmp_path / "example.yaml")
    assert ([c.name for c in config.constraints], config.warnings) == (["wall"], ())


@pytest.mark.parametrize("example", blocks("barriers.md", "yaml")[1:], ids=lambda s: s.split()[1])
def test_each_barrier_example_loads_and_is_safe_at_the_origin(example, tmp_path, monkeypatch):
    (tmp_path / "my_barriers.py").write_text(blocks("barriers.md", "python")[0])
    monkeypatch.syspath_prepend(tmp_path)
    config = config_from_dict(yaml.safe_load(blocks("barriers.md", "yaml")[0] + example))
    assert config.warnings == ()
    assert min(c.values(config.plant, np.zeros((1, 5)))[0] for c in config.constraints) > 0
