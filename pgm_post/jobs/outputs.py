"""Where the results of each input file go."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pgm_post.errors import Error
from pgm_post.formats.detect import FORMATS
from pgm_post.formats.lattices.results import RESULT_FORMATS
from pgm_post.formats.text.files import name_of, suffix_of
from pgm_post.formats.text.output import protect_inputs
from pgm_post.jobs.inputs import input_files
from pgm_post.jobs.tasks import Settings

_SUFFIXES = {"jsonl": ".jsonl", "csv": ".csv", "text": ".txt"}
_RESULTS = {suffix: name for name, suffix in _SUFFIXES.items()}
_RESULTS |= {".json": "jsonl", ".ndjson": "jsonl"}
_ALSO_NAMED = {".xml": "hocr", ".md": "text"}


@dataclass(frozen=True)
class Route:
    """`file`, in `format`, goes to `target`; None is standard output. Or it has a `failure`."""

    file: str
    format: str
    target: str | None
    failure: str | None = None


@dataclass(frozen=True)
class Plan:
    """In `settings`, `to` is also what the output's name asks for."""

    routes: list[Route]
    settings: Settings
    to_folder: bool

    def make_folders(self) -> None:
        targets = (route.target for route in self.routes if self.to_folder)
        for folder in sorted({Path(target).parent for target in targets if target}):
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise Error(f"{folder}: cannot make the folder: {error.strerror}") from None


def plan_outputs(
    paths: Sequence[str], output: str | None, settings: Settings, recursive: bool = False
) -> Plan:
    found = [
        (path, file) for path in paths for file in input_files([path], recursive, output or "-")
    ]
    files = [file for _, file in found]
    routes = [_detected(file, output, settings) for file in files]
    several = len(files) > 1 or any(Path(path).is_dir() for path in paths)
    if output is None or not _is_folder(output, several):
        sound = [route for route in routes if not route.failure]
        settings = replace(settings, to=settings.to or _format_named_by(output or "-", sound))
        for route in sound:
            if len(routes) > 1 and settings.output_format(route.format) not in RESULT_FORMATS:
                remedy = "add -o FOLDER/, or --to text"
                raise Error(f"{name_of(route.file)}: several pages need a folder; {remedy}")
        protect_inputs(output, files)
        return Plan(routes, settings, to_folder=False)

    formats = [settings.output_format(route.format) for route in routes]
    inner = [Path(file).relative_to(path).parent for path, file in found]
    targets = [str(Path(output) / name) for name in _names(files, inner, formats)]
    by_inode = {_inode(file): file for file in files}  # Not all pairs: there may be very many.
    for target in targets:
        if (inode := _inode(target)) in by_inode:
            protect_inputs(target, [by_inode[inode]])
    routes = [
        replace(route, target=None if route.failure else target)
        for route, target in zip(routes, targets, strict=True)
    ]
    return Plan(routes, settings, to_folder=True)


def _format_named_by(output: str, routes: Sequence[Route]) -> str | None:
    """None where the inputs are pages of a format that goes by this suffix."""
    suffix, formats = suffix_of(output), {route.format for route in routes}
    owners = {name for name, each in FORMATS.items() if suffix in each.suffixes}
    pages = {name for name in owners if FORMATS[name].page} - {"text"}
    if formats <= pages | {_ALSO_NAMED.get(suffix)}:
        return None
    if owners and suffix not in _RESULTS:
        cause = f"{min(formats - pages)} cannot be written as {' or '.join(sorted(owners))}"
        raise Error(f"{output}: {cause}; choose another name, or give --to")
    return _RESULTS.get(suffix)


def _inode(file: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.fstat(0) if file == "-" else Path(file).stat()
        return status.st_dev, status.st_ino
    return None


def _is_folder(output: str, several: bool) -> bool:
    path = Path(output)
    if output == "-" or path.exists():
        return output != "-" and path.is_dir()
    return output.endswith(("/", os.sep)) or (
        several and path.suffix.lower() not in (*_RESULTS, ".gz")
    )


def _detected(file: str, target: str | None, settings: Settings) -> Route:
    try:
        return Route(file, settings.reader.format_of(file), target)
    except Error as error:
        return Route(file, "", target, str(error))


def _names(files: Sequence[str], folders: Sequence[Path], formats: Sequence[str]) -> list[str]:
    """A page keeps its name and subfolder, and results get the extension of their format.

    Names that clash take in their folder's, so that the order of the inputs does not matter.
    """
    short, long = [], []
    for file, folder, format in zip(files, folders, formats, strict=True):
        path, suffix = Path(f"stdin.{format}" if file == "-" else file), _SUFFIXES.get(format, "")
        name = Path(path.name.removesuffix(".gz")).stem + suffix if suffix else path.name
        short.append(str(folder / name))
        ending = "" if path.suffix == suffix else suffix
        top = path.absolute().parents[len(folder.parts)]
        long.append(str(folder / f"{top.name}-{path.name}{ending}"))
    uses = Counter(name.casefold() for name in short)
    names = [a if uses[a.casefold()] == 1 else b for a, b in zip(short, long, strict=True)]
    taken: dict[str, str] = {}
    for file, name in zip(files, names, strict=True):
        if name.casefold() in taken:
            raise Error(f"{taken[name.casefold()]} and {file} would both be written to {name}")
        taken[name.casefold()] = file
    return names
