"""Where the results of each input file go."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pgm_post.errors import Error
from pgm_post.formats.lattices.results import RESULT_FORMATS
from pgm_post.formats.text.files import name_of, suffix_of
from pgm_post.formats.text.output import protect_inputs
from pgm_post.jobs.inputs import input_files
from pgm_post.jobs.tasks import Settings

_SUFFIXES = {"jsonl": ".jsonl", "csv": ".csv", "text": ".txt"}
_OF_FILES = {*_SUFFIXES.values(), ".json", ".ndjson", ".gz"}


@dataclass(frozen=True)
class Route:
    """`file`, in `format`, goes to `target`; None is standard output. Or it has a `failure`."""

    file: str
    format: str
    target: str | None
    failure: str | None = None


def format_named_by(output: str | None) -> str | None:
    """The format of an output file that ends in .csv or .txt."""
    if output is None or _is_folder(output, several=False):
        return None
    return {".csv": "csv", ".txt": "text"}.get(suffix_of(output))


def plan_routes(paths: Sequence[str], output: str | None, settings: Settings) -> list[Route]:
    files = input_files(paths)
    routes = [_detected(file, output, settings) for file in files]
    formats = [settings.output_format(route.format) for route in routes]
    several = len(files) > 1 or any(Path(path).is_dir() for path in paths)
    if output is None or not _is_folder(output, several):
        for route, format in zip(routes, formats, strict=True):
            if len(routes) > 1 and not route.failure and format not in RESULT_FORMATS:
                remedy = "add -o FOLDER/, or --to text"
                raise Error(f"{name_of(route.file)}: several pages need a folder; {remedy}")
        protect_inputs(output, files)
        return routes

    targets = [str(Path(output) / name) for name in _names(files, formats)]
    for target in targets:
        protect_inputs(target, files)
    try:
        Path(output).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(f"{output}: cannot make the folder: {error.strerror}") from None
    return [
        replace(route, target=None if route.failure else target)
        for route, target in zip(routes, targets, strict=True)
    ]


def _is_folder(output: str, several: bool) -> bool:
    path = Path(output)
    if output == "-" or path.exists():
        return output != "-" and path.is_dir()
    return output.endswith(("/", os.sep)) or (several and path.suffix.lower() not in _OF_FILES)


def _detected(file: str, target: str | None, settings: Settings) -> Route:
    try:
        return Route(file, settings.reader.format_of(file), target)
    except Error as error:
        return Route(file, "", target, str(error))


def _names(files: Sequence[str], formats: Sequence[str]) -> list[str]:
    """A page keeps its name, and results get the extension of their format.

    Names that clash take in their folder's, so that the order of the inputs does not matter.
    """
    short, long = [], []
    for file, format in zip(files, formats, strict=True):
        path, suffix = Path(f"stdin.{format}" if file == "-" else file), _SUFFIXES.get(format, "")
        short.append(Path(path.name.removesuffix(".gz")).stem + suffix if suffix else path.name)
        ending = "" if path.suffix == suffix else suffix
        long.append(f"{path.absolute().parent.name}-{path.name}{ending}")
    uses = Counter(name.casefold() for name in short)
    names = [a if uses[a.casefold()] == 1 else b for a, b in zip(short, long, strict=True)]
    taken: dict[str, str] = {}
    for file, name in zip(files, names, strict=True):
        if name.casefold() in taken:
            raise Error(f"{taken[name.casefold()]} and {file} would both be written to {name}")
        taken[name.casefold()] = file
    return names
