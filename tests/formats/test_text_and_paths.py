import gzip
import io
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.paths import list_images, read_paths
from startrack_cli.formats.text import LongLine, decode_lines, read_lines

LINES = ["ra;dec (°)", "", "1,5;é"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@given(
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([bytes, gzip.compress]),
    st.integers(1, 9),
)
def test_text_reads_the_same_however_it_is_saved_or_arrives(encoding, end, pack, size):
    content = end.join(LINES).encode(encoding)
    chunks = (content[at : at + size] for at in range(0, len(content), size))
    assert list(decode_lines(chunks, "a")) == list(enumerate(LINES, 1))
    assert list(read_lines(io.BytesIO(pack(content)), "a")) == list(enumerate(LINES, 1))


def test_a_line_is_given_before_the_next_arrives():
    def chunks():
        yield b"first\n"
        raise AssertionError("read too far")

    assert next(decode_lines(chunks(), "a")) == (1, "first")


def test_joined_files_read_as_one():
    part = gzip.compress("a\n".encode("utf-8-sig"))
    assert list(read_lines(io.BytesIO(part * 2), "a")) == [(1, "a"), (2, "a")]


def test_a_cut_gzip_file_is_refused():
    with pytest.raises(StartrackError, match="cut or damaged gzip"):
        list(read_lines(io.BytesIO(gzip.compress(b"a\n" * 99)[:-4]), "a"))


def test_a_long_line_stops_the_reading_or_is_marked():
    content = b"a\n" + b"b" * 200_000 + b"\nc"
    with pytest.raises(StartrackError, match="line 2 is over the limit of 99"):
        list(read_lines(io.BytesIO(content), "a", max_chars=99))
    _, long, last = read_lines(io.BytesIO(content), "a", max_chars=99, keep_going=True)
    assert isinstance(long[1], LongLine) and last == (3, "c")


def test_a_folder_gives_its_images_in_natural_order(tmp_path):
    images = ["b 2.PNG", "b 10.fits.gz", "c.FITS.fz", "sub/a.npy", "é.Jpg"]
    for name in [*images, "notes.txt", "._b 2.PNG", ".git/a.png", "__MACOSX/a.png", "Thumbs.db"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub" / "loop").symlink_to(tmp_path)

    def listed(recursive):
        return [os.path.relpath(path, tmp_path) for path in list_images([str(tmp_path)], recursive)]

    assert listed(True) == images
    assert listed(False) == [name for name in images if "/" not in name]


def test_named_files_pass_as_given_and_an_empty_folder_is_refused(tmp_path):
    assert list(list_images(["./absent.txt"])) == ["./absent.txt"]
    with pytest.raises(StartrackError, match="--recursive"):
        list(list_images([str(tmp_path)]))


@pytest.mark.parametrize(
    "content",
    [
        "a b.png\né.png\n".encode(),
        "a b.png\0é.png\0".encode(),
        '"a b.png" \r\n\r\né.png'.encode("utf-16"),
    ],
)
def test_lists_of_paths(content):
    assert list(read_paths(io.BytesIO(content))) == ["a b.png", "é.png"]


def test_the_output_of_find_is_not_taken_for_utf16():
    assert list(read_paths(io.BytesIO(b".\0./b.png\0"))) == [".", "./b.png"]
