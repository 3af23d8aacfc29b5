"""All the formats of recognisers' output, and telling them from a file's content."""

import pkgutil
from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib import import_module

from pgm_post.errors import Error, did_you_mean
from pgm_post.formats import lattices, pages
from pgm_post.formats.file_format import Format, Sample
from pgm_post.formats.refusals import refuse_binary, refuse_structured
from pgm_post.formats.text.files import File, Hints, suffix_of

_DISPATCHERS = ("page_file", "lattice_file")  # They import this module.


def _declared() -> Iterator[Format]:
    for family in (pages, lattices):
        for _, name, _ in pkgutil.iter_modules(family.__path__):
            if name not in _DISPATCHERS:
                module = import_module(f"{family.__name__}.{name}")
                yield from [module.FORMAT] if hasattr(module, "FORMAT") else []


FORMATS = {each.name: each for each in sorted(_declared(), key=lambda each: each.rank)}
LATTICE_FORMATS = tuple(name for name, each in FORMATS.items() if each.lattices)
PAGE_FORMATS = tuple(name for name in FORMATS if name not in LATTICE_FORMATS)


def detect(file: File, encoding: str | None = None, column: str | None = None) -> str:
    """One of `FORMATS`. Standard input can still be read afterwards."""
    sample = Sample(file, Hints(encoding, column=column))
    refuse_binary(sample)
    found = next(name for name, each in FORMATS.items() if each.recognises(sample))
    refuse_structured(sample, found)
    return found


def named(name: str) -> Format:
    if name not in FORMATS:
        raise Error(f"unknown format {name!r}; {did_you_mean(name, FORMATS)}")
    return FORMATS[name]


def suffixes(names: Collection[str] = FORMATS) -> list[str]:
    return sorted({suffix for name in names for suffix in FORMATS[name].suffixes})


def is_input(file: File, names: Collection[str] = FORMATS) -> bool:
    """Whether a file in a folder is to be read as one of these formats."""
    if suffix_of(file) != ".json":
        return suffix_of(file) in suffixes(names)
    with suppress(Error):  # Other JSON, such as a manifest, often lies beside pages.
        sample = Sample(file, Hints())
        found = next(each for each in FORMATS.values() if each.recognises(sample))
        keyed = found.name != "jsonl" or sample.keys & {"positions", "arcs", "fields"}
        return found.name in names and bool(keyed)
    return "jsonl" in names  # Its reader will say what is wrong.
