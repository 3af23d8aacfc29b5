"""The one layer below all readers: it opens, unzips and decodes a file and splits its lines."""

import gzip
import io
import os
import select
import sys
import unicodedata
import warnings
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from pgm_post.errors import Error
from pgm_post.formats.text import limits
from pgm_post.formats.text.encodings import UNDECODABLE, Decoder

NUL_COMPLAINT = "holds binary data, a NUL byte; if the rest is text, `tr -d '\\000'` removes it"

_BLOCK = 1 << 16
_SIGNAL_CHECK_SECONDS = 0.2
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)
# zip (and so .xlsx), .xls, bzip2, xz and zstd
_OTHER_ARCHIVES = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"BZh91AY", b"\xfd7zXZ", b"(\xb5/\xfd")


@dataclass(frozen=True)
class Member:
    """A file held in memory, such as one from an archive."""

    name: str
    content: bytes


File = str | os.PathLike[str] | Member  # "-" is standard input


@dataclass(frozen=True)
class Hints:
    """What the user says to settle an ambiguous file. docs/formats.md explains each."""

    encoding: str | None = None
    kind: str | None = None
    decimal: str | None = None
    alphabet: Any = None
    blank: str | int | None = None
    column: str | None = None


# Pipes that were looked into, each with the bytes that its next reader must be given first.
_peeked: dict[Any, tuple[BinaryIO, bytearray]] = {}


def name_of(file: File) -> str:
    """What messages call the file."""
    if isinstance(file, Member):
        return file.name
    return "standard input" if file == "-" else os.fsencode(file).decode(errors="replace")


def place(name: str, line: int) -> str:
    return f"{name}, line {line}"


def suffix_of(file: File) -> str:
    """The file's extension in lower case, looking past `.gz`."""
    return Path(name_of(file).lower().removesuffix(".gz")).suffix


def is_pipe(file: File) -> bool:
    """Whether the file can be read only once."""
    return not isinstance(file, Member) and (file == "-" or not os.path.isfile(file))  # noqa: PTH113


def composed(text: str) -> str:
    """Accents joined to their letters (NFC), the form in which all text is compared."""
    return unicodedata.normalize("NFC", text)


def byte_blocks(
    file: File, *, limit: int | None = None, peek: bool = False
) -> Generator[bytes, None, None]:
    """The file's bytes, unzipped. With `peek`, a pipe gives the same bytes to its next reader."""
    name, total = name_of(file), 0
    try:
        with _opened(file, peek) as raw:
            stream: Any = io.BufferedReader(raw, _BLOCK)
            if (start := stream.peek(2)).startswith(b"\x1f\x8b"):
                # Try the start alone first: a reader may fill the memory with what it is given.
                with suppress(*_DAMAGE), gzip.open(io.BytesIO(start)) as trial:
                    _check_expansion(trial.seek(limits.EXPANSION * _BLOCK + 1), len(start), name)
                stream = gzip.GzipFile(fileobj=stream)
            # read1 hands over all that precedes a damaged spot; the first block must be whole.
            while block := stream.read1(_BLOCK) if total else stream.read(4096):
                if not total and block.startswith(_OTHER_ARCHIVES):
                    raise Error(f"{name}: a workbook or archive; save it as CSV, or unpack it")
                total += len(block)
                if limit and total > limit:
                    raise Error(f"{name}: larger than the limit of {limit // limits.MEGABYTE} MB")
                _check_expansion(total, raw.count, name)
                yield block
    except _DAMAGE:
        raise Error(f"{name}: the gzip data is cut short or damaged") from None
    except OSError as error:
        raise Error(f"{name}: {(error.strerror or str(error)).lower()}") from None


def first_bytes(file: File) -> bytes:
    """The start of the file, unzipped. The file can still be read afterwards."""
    with closing(byte_blocks(file, peek=True)) as blocks:
        return next(blocks, b"")


def head(file: File, encoding: str | None = None) -> str:
    """The first 64 kB or so as text, to tell the format. The file can still be read afterwards."""
    start = b""
    with closing(byte_blocks(file, peek=True)) as blocks:
        try:
            while len(start) < _BLOCK and (block := next(blocks, b"")):
                start += block
        except Error:
            if not start:  # Later damage is for the reader to report, after the sound records.
                raise
    decoder = Decoder(name_of(file), encoding)
    with warnings.catch_warnings(action="ignore"):
        text = decoder.decode(start) + decoder.decode(b"")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def text_blocks(file: File, decoder: Decoder, limit: int | None = None) -> Iterator[str]:
    """The text in pieces, with every line end as "\\n" and no byte-order mark."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for block in byte_blocks(file, limit=limit):
        # Files that were joined with `cat` have marks in the middle.
        yield newlines.decode(decoder.decode(block)).replace("\ufeff", "")
    yield newlines.decode(decoder.decode(b""), final=True).replace("\ufeff", "")


def lines(
    file: File, encoding: str | None = None, *, limit: int | None = None, strict: bool = True
) -> Iterator[tuple[int, str]]:
    """Each line with its number, from 1, and without its line end. Empty lines are included.

    Unless `strict`, bytes that cannot be decoded are passed on as `UNDECODABLE`.
    """
    name = name_of(file)
    decoder = Decoder(name, encoding)
    number, size, pending = 1, 0, []
    for text in text_blocks(file, decoder, limit):
        if strict:
            require_text(text, decoder, number)
        first, *others = text.split("\n")
        pending.append(first)
        size += len(first)
        if size > limits.LINE:
            megabytes = limits.LINE // limits.MEGABYTE
            raise Error(f"{place(name, number)}: longer than the limit of {megabytes} MB")
        if others:
            whole = ["".join(pending), *others[:-1]]
            yield from enumerate(whole, number)
            number, size, pending = number + len(whole), len(others[-1]), others[-1:]
    if last := "".join(pending).removesuffix("\x1a"):  # DOS ends a file with Control-Z.
        yield number, last


def read_verbatim(file: File, encoding: str | None = None) -> tuple[str, str]:
    """The whole text, with its own line ends and byte-order mark, and its encoding."""
    decoder = Decoder(name_of(file), encoding)
    blocks = [*byte_blocks(file, limit=limits.DOCUMENT), b""]
    text = "".join(map(decoder.decode, blocks))
    require_text(text, decoder, 1)
    return text, decoder.for_writing


def read_text(file: File, encoding: str | None = None) -> str:
    """The whole text, with every line end as "\\n" and no byte-order mark."""
    return plain(read_verbatim(file, encoding)[0])


def plain(text: str) -> str:
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _check_expansion(unzipped: int, zipped: int, name: str) -> None:
    if unzipped > max(limits.EXPANSION_FREE, limits.EXPANSION * zipped):
        raise Error(f"{name}: unzips to over the limit of {limits.EXPANSION} times its size")


def require_text(text: str, decoder: Decoder, first_line: int) -> None:
    for sign, cause in (("\0", NUL_COMPLAINT), (UNDECODABLE, decoder.complaint())):
        if (index := text.find(sign)) >= 0:
            line = first_line + text.count("\n", 0, index)
            raise Error(f"{place(decoder.name, line)}: {cause}")


class _Replay(io.RawIOBase):
    """Reads `seen`, then the stream. With `keep`, what it reads is added to `seen`."""

    def __init__(self, stream: BinaryIO, seen: bytearray, keep: bool) -> None:
        self.stream, self.seen, self.keep = stream, seen, keep
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = bytes(self.seen[self.count : self.count + len(buffer)])
        if not block:
            block = _read_interruptibly(self.stream, len(buffer))
            if self.keep:
                self.seen += block
        buffer[: len(block)] = block
        self.count += len(block)
        return len(block)


def _read_interruptibly(stream: Any, size: int) -> bytes:
    """Like `stream.read`, which on an idle pipe misses a Ctrl-C that comes just before it waits."""
    block = b""
    while len(block) < size:
        with suppress(OSError, ValueError):  # Not for files in memory, nor on Windows.
            while not select.select([stream], [], [], _SIGNAL_CHECK_SECONDS)[0]:
                pass
        if not (piece := stream.read1(size - len(block))):
            break
        block += piece
    return block


@contextmanager
def _opened(file: File, peek: bool) -> Iterator[_Replay]:
    if isinstance(file, Member):
        yield _Replay(io.BytesIO(file.content), bytearray(), keep=False)
        return
    if file == "-" and sys.stdin is None:
        raise Error("standard input is closed")
    key = sys.stdin if file == "-" else os.fspath(file)
    with ExitStack() as stack:
        if key in _peeked:
            stream, seen = _peeked.pop(key)
        else:
            stream = sys.stdin.buffer if file == "-" else Path(file).open("rb")  # noqa: SIM115
            seen = bytearray()
        if keep := peek and is_pipe(file):
            _peeked[key] = stream, seen
        elif file != "-":
            stack.enter_context(stream)
        yield _Replay(stream, seen, keep)
