"""Maps and zones: their files, their outlines and their frames."""

import math

import messages
import numpy as np
import pytest
from driving import base_config
from matplotlib.path import Path
from PIL import Image

from safe_cbf_ros.config import load_config
from safe_cbf_ros.errors import ConfigError, InputError
from safe_cbf_ros.world.frames import moved, planar
from safe_cbf_ros.world.map_files import read_map
from safe_cbf_ros.world.surroundings import Surroundings

MAP = (
    "image: m.png\nresolution: 0.5\norigin: [1, 2, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
)


def region(**settings):
    world = Surroundings(base_config({"it": {"radius": 0.2, **settings}}))
    return world.frames, world.sources["it"]


def write_map(folder, text=MAP):
    Image.fromarray(np.array([[0, 254, 254], [254, 254, 205]], np.uint8)).save(folder / "m.png")
    (folder / "m.yaml").write_text(text)
    return folder / "m.yaml"


def test_the_top_row_of_the_image_is_the_far_row_of_the_map(tmp_path):
    assert read_map(write_map(tmp_path)).cells.tolist() == [[0, 0, -1], [100, 0, 0]]
    assert read_map(write_map(tmp_path, MAP + "negate: 1")).cells[1].tolist() == [0, 100, 100]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[1, 2]", "no map file"),
        (MAP.replace("origin", "start"), "has no origin"),
        (MAP.replace("m.png", "gone.png"), "cannot read"),
        (MAP.replace("m.png", "m.yaml"), "cannot read"),
        (MAP.replace("0.5", "0"), "resolution"),
        (MAP + "\nnegate: .inf", "no map file"),
    ],
)
def test_a_bad_map_file_is_refused_by_its_cause(tmp_path, text, cause):
    with pytest.raises(ConfigError, match=f"barriers.it.map: .*{cause}"):
        region(type="map", map=str(write_map(tmp_path, text)))


def test_an_image_with_a_broken_chunk_is_refused(tmp_path):
    path = write_map(tmp_path, MAP)
    image = bytearray((tmp_path / "m.png").read_bytes())
    image[image.index(b"IDAT") - 1] = 4  # Its length.
    (tmp_path / "m.png").write_bytes(image)
    with pytest.raises(InputError, match="cannot read"):
        read_map(path)


def test_a_huge_map_is_refused_by_its_header(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5 6000 6000 255\n")
    with pytest.raises(InputError, match="6000 by 6000"):
        read_map(write_map(tmp_path, MAP.replace("m.png", "huge.pgm")))


def test_a_map_lies_relative_to_the_configuration(tmp_path):
    (tmp_path / "c.yaml").write_text(
        "/**:\n  ros__parameters:\n"
        "    system: {states: [x, 'y'], controls: [a, b], control_min: [-1, -1],"
        " control_max: [1, 1]}\n"
        "    barriers: {walls: {type: map, map: m.yaml, radius: 0.2}}"
    )
    assert load_config(tmp_path / "c.yaml").barriers["walls"].map == str(tmp_path / "m.yaml")


@pytest.mark.parametrize("unseen", ["blocked", "free"])
def test_a_turned_map_in_another_frame_has_the_distances_of_its_squares(unseen):
    rng, origin, correction = np.random.default_rng(0), (1.0, -2.0, 0.4), (0.5, 0.3, -1.0)
    cells = rng.choice([0, 100, -1], (30, 40), p=[0.96, 0.02, 0.02])
    frames, source = region(type="map", unseen=unseen)
    frames.fixed = "odom"
    source.on_message(0.0, 0.0, messages.grid(cells, 0.1, origin, "map"))
    with pytest.raises(InputError, match="no transform from map to odom"):
        source.prepare(0.0)
    frames.take(messages.transform("map", "odom", *messages.pose(*correction)))
    source.prepare(1e3)
    blocked = np.pad(cells, 1, constant_values=-1)
    rows, columns = np.nonzero(blocked != 0 if unseen == "blocked" else blocked > 0)
    centres = 0.1 * (np.column_stack([columns, rows]) - 0.5)
    for point in rng.uniform(0, (4, 3), (60, 2)):
        truth = np.hypot(*np.maximum(np.abs(centres - point) - 0.05, 0).T).min()
        position = moved(np.linalg.inv(planar(*correction)) @ planar(*origin), point)
        assert source.encloses(position) == (truth == 0)
        found = np.hypot(*(source.near(position, 1.5)[:, :2] - position).T).min()
        assert truth == 0 or found == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("keep", ["in", "out"])
def test_a_zone_need_not_be_convex(keep):
    star = [(r * math.cos(i * 0.628), r * math.sin(i * 0.628)) for i, r in enumerate([2, 0.7] * 5)]
    _, source = region(type="zone", keep=keep, vertices=np.ravel(star).tolist())
    for point in np.random.default_rng(0).uniform(-2, 2, (100, 2)):
        assert source.encloses(point) == (Path(star).contains_point(point) == (keep == "out"))


def test_a_bad_zone_ends_the_last_and_an_empty_one_lifts_it():
    _, source = region(type="zone", keep="in")
    with pytest.raises(InputError, match="nothing from it yet"):
        source.prepare(0.0)
    source.on_message(0.0, 0.0, messages.polygon([(1, 1), (2, 1), (2, 2)]))
    assert source.encloses(np.zeros(2))
    source.on_message(1.0, 1.0, messages.polygon([(1, 1), (2, math.nan), (2, 2)]))
    with pytest.raises(InputError, match="not finite"):
        source.prepare(1.0)
    source.on_message(2.0, 2.0, messages.polygon([]))
    source.prepare(2.0)
    assert not source.encloses(np.zeros(2))
    assert not len(source.near(np.zeros(2), 5.0))
