"""The classes that a model file may hold.

A file names a class by its key here, never by import path, so opening one runs no code. Keys and
field names are part of the file format: keep them, and give any new field a default.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

CLASSES: dict[str, type] = {}


def stored(key: str) -> Callable[[T], T]:
    """Let a dataclass be saved. Its fields hold JSON values, tuples, arrays or stored classes."""

    def register(cls: T) -> T:
        CLASSES[key] = cls
        cls.__reduce__ = _without_caches  # type: ignore[assignment]
        return cls

    return register


def _without_caches(value: Any) -> tuple:
    """Between processes, as in a file, only the fields travel."""
    return _rebuilt, (type(value), {one.name: getattr(value, one.name) for one in fields(value)})


def _rebuilt(cls: type, values: dict[str, Any]) -> Any:
    return cls(**values)
