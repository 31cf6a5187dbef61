import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.logs.bag import Bag
from safe_cbf_ros.logs.opening import open_log
from safe_cbf_ros.logs.salvage import scan_mcap
from safe_cbf_ros.logs.salvage_sqlite import scan_sqlite

FORMATS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("mcap", "MESSAGE"),
    ("sqlite3", None),
    ("sqlite3", "FILE"),
    ("sqlite3", "MESSAGE"),
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]
COUNTS = {
    "talker_mcap": 20,
    "talker_sqlite3": 20,
    "dashing_cdr_test": 7,
    "split_mcap": 6074,
    "split_sqlite3": 6074,
    "no_metadata_mcap": 3177,
    "file_compression": 775,
    "message_compression": 1127,
    "db3_zstd": 6,
    "mcap_zstd": 6,
    "empty_bag": 0,
}


def read(path, config):
    with open_log(path, config) as log:
        return [(kind, t, list(value)) for kind, t, value in log.records()], log.warnings


def expected(rows):
    return [
        record
        for i in rows
        for record in (
            ("state", pytest.approx(100 + i / 100, abs=1e-9), [i, -i]),
            ("control", pytest.approx(100 + i / 100 + 1e-6, abs=1e-9), [i / 8]),
        )
    ]


def storage_of(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != "metadata.yaml")


def snapshot(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_other_peoples_bags_yield_their_counts_and_stay_untouched(data_dir, name, count):
    folder = data_dir / "bag-formats" / name
    before = snapshot(folder)
    with Bag(folder) as bag:
        messages = list(bag.messages())
        assert len(messages) == sum(bag.counts.values()) == count
        assert all(message.data[:2] == b"\0\1" for message in messages)
        assert bag.warnings == []
    assert snapshot(folder) == before


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_every_format_gives_the_same_records(
    tmp_path, write_bag, make_config, storage, compression
):
    bag = write_bag(tmp_path / "b.bag", storage, compression=compression)
    bag = bag.rename(tmp_path / "a?b#c%20 d.bag")
    before = snapshot(tmp_path)
    assert read(bag, make_config()) == (expected(range(50)), [])
    assert read(storage_of(bag), make_config()) == (expected(range(50)), [])
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_split_files_without_metadata_are_read_by_number(tmp_path, write_bag, make_config, storage):
    (folder := tmp_path / "split").mkdir()
    for part in (2, 9, 10):
        file = storage_of(write_bag(tmp_path / f"{part}.bag", storage, [2 * part, 2 * part + 1]))
        shutil.copy(file, folder / f"run_{part}{file.suffix}")
    assert read(folder, make_config())[0] == expected([4, 5, 18, 19, 20, 21])


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_a_bag_cut_short_gives_what_is_whole(
    tmp_path, write_bag, make_config, storage, compression
):
    rows = range(3000 if compression in ("STORAGE", "FILE") else 400)
    file = storage_of(write_bag(tmp_path / "cut.bag", storage, rows, compression))
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    records, warnings = read(file, make_config())
    assert 0.3 * len(rows) < len(records) / 2 <= len(rows)
    assert records == expected(rows)[: len(records)]
    assert len(warnings) == 1 and "cut short" in warnings[0]


@pytest.mark.parametrize(
    ("name", "scan"),
    [("turtlebot3", scan_mcap), ("turtlebot3-gazebo", scan_sqlite), ("neato-gazebo", scan_sqlite)],
)
def test_a_scan_finds_what_rosbags_does_and_half_a_real_bag_gives_half(
    data_dir, tmp_path, name, scan
):
    file = max((data_dir / "bags" / name / "bag").iterdir(), key=lambda p: p.stat().st_size)
    with Bag(file) as bag:
        whole = sorted(bag.messages())
    assert sorted(scan(file)) == whole
    (tmp_path / file.name).write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 1])
    with Bag(tmp_path / file.name) as bag:
        half = set(bag.messages())
    assert half <= set(whole) and 0.35 < len(half) / len(whole) < 0.65


def test_a_scan_follows_long_rows_over_several_pages(tmp_path, write_bag):
    file, rng = storage_of(write_bag(tmp_path / "b", "sqlite3", [])), random.Random(0)
    blobs = [rng.randbytes(size) for size in (0, *range(4050, 4062), 8200, 100_000)]
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", enumerate(blobs))
    assert [(m.t_ns, m.data) for m in scan_sqlite(file)] == list(enumerate(blobs))


def test_rows_left_in_the_write_ahead_log_are_read_from_a_copy(tmp_path, write_bag, make_config):
    file = storage_of(write_bag(tmp_path / "live", "sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 30").fetchall()
        database.execute("DELETE FROM messages WHERE id > 30")
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = snapshot(crashed)
    assert read(crashed, make_config())[0] == expected(range(50))
    assert snapshot(crashed) == before


def test_an_empty_last_file_is_skipped_with_a_warning(tmp_path, write_bag, make_config):
    bag = write_bag(tmp_path / "run_0")
    (bag / "metadata.yaml").unlink()
    (bag / "run_1.mcap").touch()
    records, warnings = read(bag, make_config())
    assert records == expected(range(50))
    assert "run_1.mcap is empty" in warnings[0]


def test_a_missing_part_is_named(data_dir, tmp_path):
    (bag := tmp_path / "bag").mkdir()
    for file in (data_dir / "bag-formats/split_mcap").iterdir():
        if file.name != "wbag_2.mcap":
            shutil.copyfile(file, bag / file.name)
    with Bag(bag) as opened:
        assert "wbag_2.mcap is listed in metadata.yaml but missing" in opened.warnings[0]


def test_an_unpacked_twin_is_not_read_twice(tmp_path, write_bag, make_config):
    bag = write_bag(tmp_path / "run", compression="FILE")
    shutil.copy(write_bag(tmp_path / "other/run") / "run.mcap", bag)
    assert read(bag, make_config())[0] == expected(range(50))


def test_a_bag_is_found_from_its_parent_and_its_metadata(tmp_path, write_bag, make_config):
    bag = write_bag(tmp_path / "run")
    assert read(tmp_path, make_config()) == read(bag / "metadata.yaml", make_config())
    write_bag(tmp_path / "second")
    with pytest.raises(InputError, match="several bags: name one of run, second"):
        read(tmp_path, make_config())


def test_topics_are_found_in_a_namespace(tmp_path, write_bag, make_config):
    assert read(write_bag(tmp_path / "b", prefix="/r1"), make_config())[0] == expected(range(50))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"interface.state_topic": "/nope"}, "no topic /nope"),
        ({"interface.control_topic": "odd"}, "acme/msg/Odd on odd, where a control needs"),
        ({"system.states": ["x", "y", "yaw"]}, "no state topic: looked for /odom"),
    ],
)
def test_a_wrong_topic_lists_those_there(tmp_path, write_bag, make_config, settings, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(write_bag(tmp_path / "b"), make_config(settings))
    assert "/joint_states  sensor_msgs/msg/JointState  50" in str(refusal.value)


def test_a_joint_that_never_comes_is_named(tmp_path, write_bag, make_config):
    with pytest.raises(InputError, match="joint elbow never comes"):
        read(write_bag(tmp_path / "b"), make_config({"interface.joints": ["elbow"]}))


def test_commands_follow_stamps_on_another_clock(tmp_path, write_bag, make_config):
    records, warnings = read(write_bag(tmp_path / "b", stamp_lag=60.0), make_config())
    assert [(kind, t + 60.0, value) for kind, t, value in records] == expected(range(50))
    assert "another clock" in warnings[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_damage_anywhere_gives_records_or_a_refusal(tmp_path, write_bag, make_config, storage):
    file = storage_of(write_bag(tmp_path / "b.bag", storage, range(20)))
    whole, rng, config, usable = file.read_bytes(), random.Random(0), make_config(), 0
    for _ in range(60):
        start = rng.randrange(len(whole))
        file.write_bytes(whole[:start] + rng.randbytes(8) + whole[start + 8 :])
        try:
            usable += bool(read(file, config)[0])
        except InputError as error:
            assert "b.bag" in str(error)
    assert usable > 30
