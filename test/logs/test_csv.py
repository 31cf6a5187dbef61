import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safe_cbf_ros.errors import InputError

HEADER = "time,position,velocity,torque\n"
CLEAN = HEADER + "0.0,1.5,-2.0,0.25\n0.01,1.25,-2.5,1e-3\n"
RECORDS = [
    ("state", 0.0, [1.5, -2.0]),
    ("control", 0.0, [0.25]),
    ("state", 0.01, [1.25, -2.5]),
    ("control", 0.01, [0.001]),
]
SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page in a title": ("Prüfstand 20 °C\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons and decimal commas": "sep=;\n" + SEMICOLONS.replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(".", ",").replace(";", '","') + '"\n' for line in SEMICOLONS.split()
    ),
    "tabs": CLEAN.replace(",", "\t"),
    "savetxt": "# " + CLEAN.replace(",", "  "),
    "title": "Run 3, left arm,,\n\n" + CLEAN,
    "title naming the columns": "Log of time position velocity torque\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comment": CLEAN + "# stopped by hand\n",
    "letter case and spaces": CLEAN.upper().replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-2", "\u22122"),
    "header repeated": CLEAN.replace("0.25\n", "0.25\n" + HEADER),
    "other columns": 'note,torque,velocity,position,time\n",\n",.25,-2,1.5,0\n,.001,-2.5,1.25,.01',
    "zeros after a power loss": CLEAN + "\0" * 4096,
}
REFUSALS = {
    "": "is empty",
    HEADER: "no rows",
    "0,1,2,3\n": "no header row",
    CLEAN.replace("velocity", "velocty"): r"no column 'velocity'.*csv_columns.velocity.*'velocty'",
    CLEAN.replace("time", "tick"): "no column 'time'.*csv_columns.time",
    "time,position,velocity,torque,torque\n": "2 columns named 'torque'",
    CLEAN.replace("1.25", "1.2.5"): "line 3: '1.2.5' in column 'position' is not a number",
    CLEAN.replace("1.25", "1_25"): "not a number",
    CLEAN.replace(".", ","): "line 2: 8 cell.s. under 4 column names .decimal commas",
    SEMICOLONS.replace("1.25", "1,250"): "mixes decimal commas",
    HEADER + '0,"1,250",2,3\n': r"'1,250' .column 'position'. is for decimals or thousands",
    HEADER.replace(",", ";") + "0;1;-2.000;3\n": "decimals or thousands",
    CLEAN.replace("-2.0,", ""): "line 2: 3 cell",
    CLEAN.replace("1.5", '"1.5'): "line 2: unbalanced quotes",
    CLEAN.replace("0.01", ""): "line 3: the row has no time",
    CLEAN + "0.02,0,0,0\n1.7e18,0,0,0\n": "line 5: time 1.7e.18 is not in s",
    HEADER + "0,1,2,\n": "no finite number in column 'torque'",
    HEADER + "0.2,0,0,0\n0.1,0,0,0\n0,0,0,0\n": "not in the order of time",
    HEADER + "9" * 2**21: "longer than",
    "PK\x03\x04": "workbook",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == (RECORDS, [])


@pytest.mark.parametrize(("content", "cause"), REFUSALS.items(), ids=REFUSALS.values())
def test_a_file_that_cannot_be_read_names_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "0.02,1.0", "cut short in line 4"),
        (CLEAN + "0.02,1.0,2.0,7.5" + "\0" * 99, "cut short in line 4"),
        (CLEAN + "0.02,nan,1.0,inf\n", "2 cells are not finite"),
        (CLEAN.replace(HEADER, HEADER + "s,rad,rad/s,Nm\n"), "units are not converted"),
    ],
)
def test_what_is_skipped_is_reported(read, content, warning):
    records, warnings = read(content)
    assert records == RECORDS
    assert len(warnings) == 1 and warning in warnings[0]


def test_plotjuggler_rows_are_merged_through_a_mapping(read):
    columns = {"position": "/j/p", "velocity": "/j/v", "torque": "/cmd/data[0]"}
    text = "__time,/cmd/data[0],/j/p,/j/v\n1.0,,1,2\n1.1,3,,\n1.2,,4,\n1.3,,,5\n1.4,,6,\n9,,,7\n"
    records, _ = read(text, {f"interface.csv_columns.{k}": v for k, v in columns.items()})
    assert records == [("state", 1.0, [1, 2]), ("control", 1.1, [3]), ("state", 1.3, [4, 5])]


def test_any_finite_numbers_come_back_exactly(read):
    finite = st.floats(allow_nan=False, allow_infinity=False)

    @settings(max_examples=40, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.tuples(finite, finite, finite), min_size=1, max_size=4), st.booleans())
    def check(rows, european):
        text = HEADER + "".join(f"{i / 8},{p!r},{v!r},{u!r}\n" for i, (p, v, u) in enumerate(rows))
        records, _ = read(text.replace(",", ";").replace(".", ",") if european else text)
        assert [x for _, _, value in records for x in value] == [x for row in rows for x in row]

    check()


def test_a_mangled_file_gives_finite_records_or_one_line(read):
    rng, usable = random.Random(0), 0
    pieces = [
        '"',
        ",",
        ";",
        " ",
        "\n",
        "\0",
        "#",
        "nan",
        "1e999",
        "time",
        "\ufeff",
        "\x85",
        "9" * 400,
    ]
    for _ in range(400):
        text = rng.choice([form for form in FORMS.values() if isinstance(form, str)])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 3) :]
        try:
            records, _ = read(text)
        except InputError as error:
            assert "log.csv" in str(error) and "\n" not in str(error)
        else:
            usable += 1
            assert all(math.isfinite(x) for _, t, value in records for x in (t, *value))
    assert usable > 10


@pytest.mark.parametrize(
    "text", [HEADER + "0,1.250,2,3\n", HEADER.replace(",", ";") + "0;1,250;2;0,125\n"]
)
def test_three_decimals_are_read_where_they_cannot_be_thousands(read, text):
    assert read(text)[0][0] == ("state", 0.0, [1.25, 2.0])
