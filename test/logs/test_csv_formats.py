"""One run, as each tool writes its times and its header, must give the very same records."""

from datetime import datetime, timedelta, timezone

import pytest

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.logs.opening import open_log

NAMES = "position,velocity,torque"
MILLISECONDS = [0, 20, 41, 60, 80, 99, 120]
START = 1_704_067_199_950  # in ms: 50 ms before a new year, so every field of a date rolls over
EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
RECORDS = [
    record
    for i, ms in enumerate(MILLISECONDS)
    for record in (("state", ms / 1000, [i + 0.5, -i]), ("control", ms / 1000, [i / 4]))
]


def table(header, time, after=""):
    rows = (f"{time(ms)},{i + 0.5},{-i},{i / 4}{after}\n" for i, ms in enumerate(MILLISECONDS))
    return (f"{header},{NAMES}\n" if header is not None else "") + "".join(rows)


def seconds(ms):
    return ms / 1000


def nanoseconds(ms):
    return (START + ms) * 10**6 + 123_457


def pair(ms):
    return "{},{}".format(*divmod(nanoseconds(ms), 10**9))


def date(ms, hours=0):
    moment = EPOCH + timedelta(milliseconds=START + ms)
    return moment.astimezone(timezone(timedelta(hours=hours)))


def mapping(**columns):
    return {f"interface.csv_columns.{name}": column for name, column in columns.items()}


TIMES = {
    "epoch s": ("time", lambda ms: "{}.{:09}".format(*divmod(nanoseconds(ms), 10**9))),
    "epoch ms": ("timestamp", lambda ms: START + ms),
    "epoch us": ("Timestamp", lambda ms: nanoseconds(ms) // 1000),
    "epoch ns": ("time", nanoseconds),
    "epoch ms with an exponent": ("stamp", lambda ms: f"{START + ms:.18e}"),
    "rostopic": ("%time,field.header.stamp", lambda ms: f"{nanoseconds(ms)},0"),
    "rostopic in simulated time": ("%time", lambda ms: ms * 10**6),
    "seconds under a MATLAB comment": ("%time", seconds),
    "sec and nanosec": ("sec,nanosec", pair),
    "ROS 2 fields": ("header.stamp.sec,header.stamp.nanosec", pair),
    "ROS 1 fields, swapped": ("nsecs,secs", lambda ms: ",".join(pair(ms).split(",")[::-1])),
    "sec and usec": ("time_sec,time_usec", lambda ms: f"0,{ms * 1000}"),
    "two whole times": ("time_s,time_ns", lambda ms: f"{ms / 1000},{nanoseconds(ms)}"),
    "ISO": ("time", lambda ms: date(ms).isoformat()),
    "ISO with Z": ("time", lambda ms: date(ms).strftime("%Y-%m-%dT%H:%M:%S.%fZ")),
    "ISO basic": ("time", lambda ms: date(ms).strftime("%Y%m%dT%H%M%S.%f")),
    "ISO with a comma": ("time", lambda ms: date(ms).strftime('"%Y-%m-%dT%H:%M:%S,%f"')),
    "a zone that changes": ("datetime", lambda ms: date(ms, 5.5 if ms < 50 else -3.5)),
    "pandas dates": ("", lambda ms: date(ms).strftime("%Y-%m-%d %H:%M:%S.%f457")),
    "slashed dates": ("time", lambda ms: date(ms).strftime("%Y/%m/%d/%H:%M:%S.%f")),
    "dotted dates": ("time", lambda ms: date(ms).strftime("%d.%m.%Y %H:%M:%S.%f")),
    "pandas durations": ("time", lambda ms: f"0 days 00:00:00.{ms:03}000"),
    "Python durations": ("elapsed", lambda ms: timedelta(milliseconds=ms)),
    "ISO durations": ("time", lambda ms: f"P0DT0H0M{ms / 1000}S"),
    "unnamed": ("", seconds),
    "unnamed, saved twice": ("Unnamed: 0", seconds),
    "row numbers before the time": (",t", lambda ms: f"{MILLISECONDS.index(ms)},{ms / 1000}"),
    **{name: (name, seconds) for name in ("Time (s)", "time_sec", "t/s", "seconds", "timestamps")},
    **{name: (name, int) for name in ("time [ms]", "t_ms", "timeMs", "Time in ms", "millis")},
    **{name: (name, lambda ms: ms * 1000) for name in ("time (\u00b5s)", "TimeUS")},
    "timestamp_ns": ("timestamp_ns", lambda ms: ms * 10**6),
}


@pytest.mark.parametrize("form", TIMES)
def test_every_form_of_time_gives_the_clean_result(read, form):
    assert read(table(*TIMES[form])) == (RECORDS, [])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-1 days +23:59:59.990000", -0.01),
        ('"1 day, 2:03:04.5"', 93784.5),
        ("03:04.5", 184.5),
        ("P1DT2H3M4.5S", 93784.5),
        ("2024-01-01T01:00:00.25+01:00", 1704067200.25),
        ("2024-01-01", 1704067200.0),
        ("1704067200250000000", 1704067200.25),
    ],
)
def test_an_entry_is_received_at_the_time_that_the_file_gives(tmp_path, make_config, text, value):
    (tmp_path / "log.csv").write_text(f"time,{NAMES}\n{text},1,2,3\n")
    with open_log(tmp_path / "log.csv", make_config()) as log:
        assert [entry.received for entry in log.entries()] == [value, value]


def test_single_nanoseconds_since_the_epoch_survive(read):
    records, _ = read(table("time", lambda ms: nanoseconds(ms) + ms))
    assert [t for _, t, _ in records[::2]] == [ms * 1_000_001 / 10**9 for ms in MILLISECONDS]


UNIT, BY_NUMBER = "interface.csv_time_unit", mapping(position=2, velocity=3, torque=4)
SETTLED = {
    "bare ms": (
        table("time", int),
        r"steps of 20.*csv_time_unit.*ms would mean 50 Hz",
        {UNIT: "ms"},
    ),
    "bare ns": (table("stamp", lambda ms: ms * 10**6), "ns would mean 50 Hz", {UNIT: "ns"}),
    "two times": (
        table("t,elapsed", lambda ms: f"7,{ms / 1000}"),
        "'t' or 'elapsed'. Set interface.csv_columns.time",
        mapping(time="elapsed"),
    ),
    "row numbers": (
        table(",clock", lambda ms: f"{MILLISECONDS.index(ms)},{ms / 1000}"),
        "row numbers.*csv_columns.time",
        mapping(time="clock"),
    ),
    "whole seconds": (
        table("time,frame,rest", lambda ms: pair(ms).replace(",", ",odom,")),
        "whole seconds.*csv_columns.nanoseconds",
        mapping(nanoseconds="rest"),
    ),
    "no header": (
        table(None, seconds),
        "no header row.*csv_columns.*1: '0.0', 2: '0.5'",
        BY_NUMBER,
    ),
    "a name twice": (
        table("time,torque", lambda ms: f"{ms / 1000},9"),
        "2 columns named 'torque'.*number",
        mapping(torque=5),
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_an_ambiguous_file_names_the_setting_that_settles_it(read, case):
    text, cause, settings = SETTLED[case]
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, settings) == (RECORDS, [])


@pytest.mark.parametrize("start", [1_700_000_000, 1_700_000_000_000])
def test_microseconds_since_boot_do_not_pass_for_a_date(read, start):
    with pytest.raises(InputError, match="us would mean 50 Hz"):
        read(table("timestamp", lambda ms: start + ms * 1000))


def test_a_slow_plant_may_be_logged_slowly(read):
    assert read(table("time", int), {"system.period": 10.0})[0][-1][1] == 120.0


def test_a_row_of_units_gives_the_unit_of_the_time(read):
    assert read(table("time", int).replace("torque\n", "torque\nms,m,m/s,N\n"))[0] == RECORDS


def test_a_unit_that_the_values_belie_is_doubted_and_can_be_overridden(read):
    text = table("time (s)", int)
    assert "states are 20 s apart" in read(text)[1][0]
    assert read(text, {UNIT: "ms"}) == (RECORDS, [])


def test_times_with_too_few_digits_are_reported(read):
    assert "more digits" in read(table("time", lambda ms: f"{ms / 1000:.1f}"))[1][0]


@pytest.mark.parametrize("settings", [{}, mapping(time=1), mapping(time=1, nanoseconds=2)])
def test_ros2_topic_echo_is_read_by_number(read, settings):
    text = "WARNING: topic [/joint_states] does not appear to be published yet\n"
    text += table(None, lambda ms: f"{pair(ms)},,hinge")
    settings = settings | mapping(position=5, velocity=6, torque=7)
    assert read(text, settings) == (RECORDS, [])
    lost = "\nA message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    records, (warning,) = read(text.replace("0.25\n", "0.25" + lost), settings)
    assert records == RECORDS and "lost messages" in warning


@pytest.mark.parametrize("settings", [BY_NUMBER, BY_NUMBER | mapping(time=1)])
@pytest.mark.parametrize(
    "text",
    [
        table(None, seconds, after=","),
        table(None, date),
        table(None, seconds).replace(",", ";").replace(".", ","),
        "# made by savetxt\n" + table(None, seconds).replace(",", " "),
        "Run 3\n" + table("time_ms", int),
    ],
    ids=range(5),
)
def test_columns_go_by_number_with_or_without_a_header(read, text, settings):
    assert read(text, settings) == (RECORDS, [])


def test_a_header_of_numbers_names_its_columns_and_a_row_of_them_does_not(read):
    settings = mapping(time=0, position=1, velocity=2, torque=3)
    assert read("0,1,2,3\n" + table(None, seconds), settings) == (RECORDS, [])
    records, _ = read("1,2,3,4\n1.5,0,0,0\n", BY_NUMBER | mapping(time=1))
    assert records[0] == ("state", 1.0, [2.0, 3.0])


@pytest.mark.parametrize(("delimiter", "index"), [(",", "[4,4]"), (",", "[0;0]"), (";", "[0;0]")])
def test_plotjugglers_unquoted_indices_do_not_shift_the_columns(read, delimiter, index):
    text = table("__time,/odom/covariance@", lambda ms: f"{ms / 1000},{ms}")
    text = text.replace(",", delimiter).replace("@", index)
    assert read(text) == read(text + text.split("\n")[0]) == (RECORDS, [])
    records, _ = read(text, mapping(torque=f"/odom/covariance{index}"))
    assert [u for _, _, (u,) in records[1::2]] == MILLISECONDS


def test_a_unit_stays_with_its_name_between_spaces(read):
    assert read(table("time,[ms]", int).replace(",", " ")) == (RECORDS, [])


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (table("time", lambda ms: "01/02/2024 10:00:00"), {}, "line 2.*day or its month first"),
        (table("time", lambda ms: "2024-02-30 10:00:00"), {}, "line 2.*is no date"),
        (table("time", lambda ms: ms or "0:00:00"), {}, "line 3.*mixes numbers with dates"),
        (table("time", lambda ms: ms or "NaT"), {}, "line 2: the row has no time"),
        (table("time,n", lambda ms: "1,2e9"), mapping(nanoseconds="n"), "not whole seconds"),
        (table(None, seconds), BY_NUMBER | mapping(time=0), "count from 1"),
        (table(None, seconds), BY_NUMBER | mapping(torque=9), "no row with.*4: '0.0'"),
        (table(None, seconds), BY_NUMBER | mapping(torque=3), "two names"),
        (table(None, seconds) + "1,2,3,4,5\n", BY_NUMBER, "line 8: 5 cell.*first row has 4"),
    ],
    ids=range(9),
)
def test_a_wrong_time_or_number_names_the_cause(read, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        read(text, settings)
