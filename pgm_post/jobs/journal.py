"""What a job has finished: for each output, what it was made from and the changes in it."""

import hashlib
import json
import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import IO, Any

from pgm_post import __version__
from pgm_post.errors import Error
from pgm_post.formats.text.files import is_pipe, name_of, suffix_of
from pgm_post.formats.text.output import atomic
from pgm_post.jobs.outputs import Plan, Route
from pgm_post.review.changes import Entry, Listing, write_csv, write_html


def digest(file: str) -> str | None:
    """Of the content. A pipe, or a name that is no file, has none."""
    with suppress(OSError, ValueError):
        if not is_pipe(file):
            with Path(file).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


@contextmanager
def journal_for(
    plan: Plan, output: str | None, changes: str | None, resume: bool, recipe: Mapping[str, Any]
) -> Iterator["Journal | None"]:
    """The job's journal, if it needs one. At the end, the file of `changes` is written from it."""
    path = _path(output) if output not in (None, "-") else None
    if not (path and (resume or (changes and plan.to_folder) or path.is_file())):
        path = None
    if changes and _key(changes) in {_key(route.target) for route in plan.routes} - {""}:
        raise Error("--changes needs a file of its own")
    with ExitStack() as stack:
        stream = stack.enter_context(atomic(changes)) if changes else None
        journal = None
        if path or changes:
            journal = Journal(stack.enter_context(_open(path)), plan.routes, recipe)
        yield journal
        if stream and journal:
            write = write_html if suffix_of(str(changes)) in (".html", ".htm") else write_csv
            write(stream, journal.listings(earlier=resume))


def _path(output: Any) -> Path:
    """Beside the output, so that a folder holds results alone, unless that is out of bounds."""
    path = Path(output).resolve()
    above = Path.cwd().is_relative_to(path) or not os.access(path.parent, os.W_OK)
    return (path if above and path.is_dir() else path.parent) / f".{path.name}.pgm-post"


class Journal:
    """JSON Lines, only added to: an output's changes, then a line that says it was written.

    So a job that is killed loses only the output that it was at. `recipe` is all that decides the
    results but the inputs; files named in it count by their content.
    """

    def __init__(
        self, stream: IO[bytes], routes: Sequence[Route], recipe: Mapping[str, Any]
    ) -> None:
        self._stream, self._digest = stream, cache(digest)
        self._named = [v for v in recipe.values() if isinstance(v, str) and not is_pipe(v)]
        known = {k: (v in self._named and self._digest(v)) or v for k, v in recipe.items()}
        self._recipe = json.dumps([__version__, known], sort_keys=True, default=str)
        self._routes: dict[str, list[Route]] = defaultdict(list)
        for route in routes:
            self._routes[_key(route.target)].append(route)
        self._written: dict[str, tuple[str, int, int]] = {}  # the stamp, and the changes' bytes
        self._stream.seek(0)
        for line in iter(self._stream.readline, b""):
            with suppress(ValueError):  # A kill can cut a line short.
                match line.startswith(b"{") and json.loads(line):
                    case {"output": str(key), "stamp": str(stamp), "at": [int(start), int(end)]}:
                        self._written[key] = stamp, start, end
        self._written = {key: one for key, one in self._written.items() if Path(key).is_file()}
        self._stream.write(b"\n")
        self._start = self._stream.tell()

    def finished(self, need_changes: bool) -> set[str | None]:
        """The outputs that are up to date. One that the journal does not know is judged by age."""
        done = set()
        for key, routes in self._routes.items():
            files = [route.file for route in routes]
            if not Path(key).is_file() or any(map(is_pipe, files)):
                continue
            if key in self._written:
                fresh = self._written[key][0] == self._stamp(key)
            else:
                times = (Path(file).stat() for file in (*files, *self._named))
                latest = max(max(time.st_mtime_ns, time.st_ctime_ns) for time in times)
                fresh = not need_changes and latest <= Path(key).stat().st_mtime_ns
            done |= {routes[0].target} if fresh else set()
        return done

    def read(self, file: str) -> None:
        """Call before a file is decoded, so that an edit made meanwhile shows next time."""
        self._digest(file)

    def add(self, file: str, entries: list[Entry]) -> None:
        self._write([name_of(file), self._digest(file), entries])

    def close_output(self, target: str | None, written: bool) -> None:
        """The changes added since the last output belong to this one."""
        if written:
            key, at = _key(target), (self._start, self._stream.tell())
            self._written[key] = (stamp := self._stamp(key), *at)
            self._write({"output": key, "stamp": stamp, "at": at})
        self._stream.flush()
        self._start = self._stream.tell()

    def listings(self, earlier: bool) -> Iterator[Listing]:
        """The changes in the inputs' order, after those to other files in `earlier` runs."""
        others = [key for key in self._written if earlier and key not in self._routes]
        for key in (*others, *(key for key in self._routes if key in self._written)):
            for file, parts in groupby(self._lines(*self._written[key][1:]), lambda part: part[:2]):
                yield Listing(file[0], file[1], (entry for part in parts for entry in part[2]))

    def _lines(self, start: int, end: int) -> Iterable[Any]:
        self._stream.seek(start)
        while self._stream.tell() < end and (line := self._stream.readline()):
            yield json.loads(line)

    def _stamp(self, key: str) -> str:
        inputs = [(Path(route.file).name, self._digest(route.file)) for route in self._routes[key]]
        return hashlib.sha256(json.dumps([self._recipe, inputs]).encode()).hexdigest()

    def _write(self, value: Any) -> None:
        self._stream.write(json.dumps(value).encode() + b"\n")


def _key(target: str | None) -> str:
    return "" if target in (None, "-") else str(Path(str(target)).resolve())


def _open(path: Path | None) -> IO[bytes]:
    try:
        if path and not path.is_symlink():
            return path.open("a+b")
    except OSError as error:
        warnings.warn(
            f"{path}: {error.strerror}; --resume can go only by files' ages", stacklevel=2
        )
    return tempfile.TemporaryFile()
