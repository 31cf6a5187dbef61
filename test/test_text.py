import pytest

from safe_cbf_ros.errors import InputError
from safe_cbf_ros.text import read_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_common_encoding_gives_the_same_text(tmp_path, encoding):
    (tmp_path / "f").write_bytes("angle: 20°\r\nmass: 2\r".encode(encoding))
    assert read_text(tmp_path / "f", 1000) == "angle: 20°\nmass: 2\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"x" * 101, "limit is 100"), (b"\x1f\x8b\x08", "compressed"), (b"\x7fELF\0\0\0\1", "binary")],
)
def test_what_is_not_small_text_is_refused(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


def test_a_folder_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
    with pytest.raises(InputError, match="gone does not exist"):
        read_text(tmp_path / "gone", 100)
