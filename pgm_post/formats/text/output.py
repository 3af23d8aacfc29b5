"""Writing a file so that it is either whole or untouched."""

import gzip
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pgm_post.errors import Error
from pgm_post.formats.text.files import name_of

Destination = str | os.PathLike[str] | None  # None and "-" are standard output

_DESCRIPTORS = ("/dev/stderr", "/dev/fd/")


@contextmanager
def atomic(path: Destination, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content replaces `path` only once the block has ended without a fault.

    Text is UTF-8 whatever the locale, and a name that ends in `.gz` is compressed. Standard output,
    devices and pipes are written directly. A closed pipe stays a BrokenPipeError: it is no fault.
    """
    name = "standard output" if path is None or path == "-" else name_of(path)
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(_destination(path))
            if name.lower().endswith(".gz"):
                stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
            yield stream if binary else _Utf8(stream)  # type: ignore[misc]
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"{name}: cannot write: {(error.strerror or str(error)).lower()}") from None


def protect_inputs(output: Destination, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse an output that is one of the inputs, under any name or link, or lies in one."""
    if output is None or output == "-" or not (os.path.isfile(output) or os.path.isdir(output)):  # noqa: PTH112, PTH113
        return
    target = Path(output)
    for path in inputs:
        with suppress(OSError, ValueError, AttributeError):  # Not a file: a bundled model, say.
            status = os.fstat(sys.stdin.fileno()) if path == "-" else Path(path).stat()
            inside = path != "-" and Path(path).resolve() in target.resolve().parents
            if (inside and target.is_file()) or os.path.samestat(status, target.stat()):
                break
    else:
        return
    raise Error(f"{name_of(output)}: is also an input; choose another output")


class _Utf8(io.TextIOBase):
    """Unlike a TextIOWrapper, it has no buffer to flush and never closes the stream below it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(text.encode(errors="replace"))
        return len(text)


@contextmanager
def _destination(path: Destination) -> Iterator[IO[bytes]]:
    if path is None or path == "-" or os.fspath(path) == "/dev/stdout":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif os.fspath(path).startswith(_DESCRIPTORS) or (
        Path(path).exists() and not Path(path).is_file()
    ):
        with Path(path).open("ab") as stream:
            yield stream
    else:
        target = Path(os.path.realpath(path))  # A link keeps pointing at the new content.
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError("the file is read-only")
        draft = target.with_name(f".pgm-post-{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
