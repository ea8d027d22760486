"""The one place where bytes become lines of text."""

import codecs
import io
import itertools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from startrack_cli.core.errors import StartrackError

MAX_LINE_CHARS = 16_000_000  # a record of 100,000 spots fits
SHOWN_CHARS = 40
CHUNK_BYTES = 1 << 16
GZIP_MAGIC = b"\x1f\x8b"
GZIP_WBITS = 31  # zlib's code for a gzip wrapper
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)

Line = tuple[int, str]  # its number, from 1, and its text without the line end


class LongLine(str):
    """Stands for a line past the length limit. Its text is the message to show."""


def shown(text: str) -> str:
    """A user's text as a message quotes it: short, and on one line."""
    return repr(text if len(text) <= SHOWN_CHARS else text[:SHOWN_CHARS] + "...")


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Open a file for reading, or say in one line why not."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise StartrackError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    with stream:
        yield stream


def read_lines(
    stream: BinaryIO, name: str, *, keep_going: bool = False, max_chars: int = MAX_LINE_CHARS
) -> Iterator[Line]:
    """Every line, blank ones too, as soon as it has arrived.

    A line over `max_chars` is an error; with `keep_going` it is yielded as a `LongLine`.
    """
    return decode_lines(read_chunks(stream, name), name, keep_going=keep_going, max_chars=max_chars)


def decode_lines(
    chunks: Iterator[bytes], name: str, *, keep_going: bool = False, max_chars: int = MAX_LINE_CHARS
) -> Iterator[Line]:
    """`read_lines`, for a caller that has looked at the first bytes."""
    for number, line in enumerate(split_lines(decode(chunks), max_chars), 1):
        if line is not None:
            yield number, line if line.isascii() else _mend(line)
            continue
        message = (
            f"{name}: line {number} is over the limit of {max_chars:,} characters;"
            " check that this is the right file"
        )
        if not keep_going:
            raise StartrackError(message)
        yield number, LongLine(message)


def read_chunks(stream: BinaryIO, name: str) -> Iterator[bytes]:
    """A stream's bytes as they arrive, unpacked if they are gzip."""
    read = getattr(stream, "read1", stream.read)
    try:
        head, chunks = peek(iter(lambda: read(CHUNK_BYTES), b""), len(GZIP_MAGIC))
        yield from _gunzip(chunks) if head.startswith(GZIP_MAGIC) else chunks
    except (zlib.error, EOFError):
        raise StartrackError(f"{name}: is a cut or damaged gzip file; fetch it again") from None
    except OSError as error:
        raise StartrackError(f"{name}: cannot be read ({error.strerror}); check it") from None


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least the first `size` bytes, if there are as many, and all the chunks once more."""
    head = b""
    while len(head) < size and (chunk := next(chunks, b"")):
        head += chunk
    return head, itertools.chain([head] if head else [], chunks)


def decode(chunks: Iterator[bytes]) -> Iterator[str]:
    """Text with plain line ends. Bytes that are not UTF-8 are kept as lone surrogates."""
    head, chunks = peek(chunks, 2)
    if 0 in head[:2] or head.startswith(codecs.BOM_UTF16_LE):  # two bytes do not settle these
        head, chunks = peek(chunks, 4)
    encoding = _encoding_of(head)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    for chunk in chunks:
        yield decoder.decode(chunk)
    yield decoder.decode(b"", final=True)


def split_lines(pieces: Iterator[str], max_chars: int) -> Iterator[str | None]:
    """Whole lines, and None for each that is too long. Such a line is never held in memory."""
    held: list[str] = []
    length = 0
    for piece in pieces:
        parts = piece.split("\n")
        for index, part in enumerate(parts, 1):
            was_short, length = length <= max_chars, length + len(part)
            if length <= max_chars:
                held.append(part)
            elif was_short:
                yield None
            if index < len(parts):
                if length <= max_chars:
                    yield "".join(held).lstrip("\ufeff")  # joined files have a mark each
                held, length = [], 0
    if length <= max_chars and (last := "".join(held).lstrip("\ufeff").rstrip("\x1a")):
        yield last


def _encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head[:2].count(0) == head[2:4].count(0) == 1:  # UTF-16 with no mark, starting in Latin
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def _mend(line: str) -> str:
    """Read a line that is not UTF-8 as Windows-1252. Numbers are the same in every code page."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line


def _gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack in bounded pieces. Unlike `gzip.GzipFile`, this never waits for more than it needs."""
    unpacker = zlib.decompressobj(GZIP_WBITS)
    for chunk in chunks:
        while True:
            if unpacker.eof:
                if not (chunk := chunk.lstrip(b"\0")):
                    break
                unpacker = zlib.decompressobj(GZIP_WBITS)
            piece = unpacker.decompress(chunk, CHUNK_BYTES)
            chunk = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
            if piece:
                yield piece
            elif not chunk:
                break
    if not unpacker.eof:
        raise EOFError
