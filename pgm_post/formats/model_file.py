"""Model files: safetensors, with everything but the arrays as JSON in the metadata.

docs/models.md describes the format. Only classes registered in `pgm_post.stored` are rebuilt.
"""

import dataclasses
import hashlib
import json
import math
import zlib
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import networkx as nx
import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pgm_post.errors import Error
from pgm_post.formats.text.output import atomic
from pgm_post.stored import CLASSES

VERSION = 2

_DEFLATE_FROM = 1 << 14
_LARGEST_ARRAY = 1 << 32
_GRAPHS = {kind.__name__: kind for kind in (nx.MultiDiGraph, nx.MultiGraph, nx.DiGraph, nx.Graph)}
_HEADINGS = ("graph", "card")


def write_stored(value: Any, path: str | PathLike[str]) -> None:
    """Save a stored dataclass. Its `graph` and `card` fields get metadata entries of their own."""
    packer = _Packer()
    body = packer.pack(value)
    entries = {name: body["fields"].pop(name) for name in _HEADINGS if name in body["fields"]}
    metadata = {
        name: json.dumps(entry, ensure_ascii=False)
        for name, entry in {**entries, "model": body}.items()
    }
    metadata |= {
        "format": "pgm-post",
        "format_version": str(VERSION),
        "sha256": _digest(metadata, packer.arrays),
    }
    with atomic(path, binary=True) as file:
        file.write(save(packer.arrays, metadata))


def read_stored(path: str | PathLike[str]) -> Any:
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            _check_version(path, metadata)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise Error(f"{path}: cannot be opened: {error.strerror or error}") from None
    except (SafetensorError, TypeError) as error:
        raise Error(f"{path}: not a model file, or a damaged one ({error})") from None
    if metadata.get("sha256") != _digest(metadata, arrays):
        raise Error(f"{path}: the model file is damaged: its checksum does not match")
    try:
        body = json.loads(metadata["model"])
        body["fields"] |= {
            name: json.loads(metadata[name]) for name in _HEADINGS if name in metadata
        }
        return _Unpacker(arrays).unpack(body)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        zlib.error,
    ) as error:
        raise Error(f"{path}: the model file is damaged: {error!r:.100}") from None


def _check_version(path: object, metadata: Mapping[str, str]) -> None:
    version = metadata.get("format_version", "")
    if metadata.get("format") != "pgm-post" or not version.isdecimal():
        raise Error(f"{path}: a safetensors file, but not a pgm-post model")
    if int(version) > VERSION:
        raise Error(
            f"{path}: the model has format version {version}, newer than version {VERSION} "
            "which this release reads; upgrade pgm-post"
        )


def _with_sources(pruner: Any, **model: Any) -> dict[str, Any]:
    """Version 1 kept `beam` and `prune` in the graph alone, and the latter's graph as `pruner`."""
    for _, options in model["graph"].nodes(data=True):
        if "beam" in options:
            model["sources"]["beam"] = CLASSES["beam"](options["beam"])
        if prune := options.get("prune"):
            given = (
                {name: prune[name] for name in ("keep", "below", "blend") if name in prune}
                if prune is not True
                else {}
            )
            model["sources"]["prune"] = CLASSES["prune"](pruner, **given)
    return model


def _digest(metadata: Mapping[str, str], arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in (*_HEADINGS, "model"):
        digest.update(metadata.get(name, "").encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


class _Packer:
    """Turns a value into JSON, setting its arrays aside. Equal arrays are kept once."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self._keys = {cls: key for key, cls in CLASSES.items()}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if hasattr(value, "requires_grad"):
            value = value.detach().cpu().double().numpy()
        match value:
            case float() if not math.isfinite(value):
                return {"float": str(value)}
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray() if value.dtype.kind in "biuf":
                return self._array(value)
            case range():
                return {"range": [value.start, value.stop, value.step]}
            case tuple() | list() if len(value) > 256 and all(
                isinstance(item, str) for item in value
            ):
                text = json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
                return {
                    "texts": self._array(np.frombuffer(text, np.uint8)),
                    "as_list": isinstance(value, list),
                }
            case tuple():
                return {"tuple": [self.pack(item) for item in value]}
            case nx.Graph():
                kind = next(name for name, cls in _GRAPHS.items() if isinstance(value, cls))
                parts = [value.graph, list(value.nodes(data=True)), list(value.edges(data=True))]
                return {"graph": self.pack(parts), "kind": kind}
            case Mapping():
                return {"dict": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
            case set() | frozenset():
                return self.pack(sorted(value, key=str))
            case Collection():
                return [self.pack(item) for item in value]
            case _ if type(value) in self._keys:
                fields = {
                    field.name: self.pack(getattr(value, field.name))
                    for field in dataclasses.fields(value)
                }
                return {"class": self._keys[type(value)], "fields": fields}
        raise Error(f"a model file cannot hold {value!r:.60}; use numbers, strings and lists")

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel()
        entry: dict[str, Any] = {"dtype": flat.dtype.name, "shape": list(array.shape), "coding": []}
        if flat.nbytes >= _DEFLATE_FROM:
            if flat.dtype.kind in "iu" and (flat[1:] >= flat[:-1]).all():
                flat = np.diff(flat, prepend=flat.dtype.type(0))
                entry["coding"].append("differences")
            planes = flat.view(np.uint8).reshape(len(flat), -1).T
            flat = np.frombuffer(zlib.compress(planes.tobytes()), np.uint8)
            entry["coding"].append("deflated planes")
        name = hashlib.sha256(flat.dtype.name.encode() + flat.tobytes()).hexdigest()[:16]
        self.arrays[name] = flat
        return {"array": name, **entry}


@dataclasses.dataclass
class _Unpacker:
    arrays: Mapping[str, np.ndarray]

    def unpack(self, value: Any) -> Any:
        match value:
            case list():
                return [self.unpack(item) for item in value]
            case {"float": text}:
                return float(text)
            case {"array": name, "dtype": dtype, "shape": shape, "coding": coding}:
                return self._array(self.arrays[name], np.dtype(dtype), shape, coding)
            case {"range": bounds}:
                return range(*bounds)
            case {"texts": array, "as_list": as_list}:
                texts = json.loads(self.unpack(array).tobytes())
                return texts if as_list else tuple(texts)
            case {"tuple": items}:
                return tuple(self.unpack(items))
            case {"graph": parts, "kind": kind}:
                attributes, nodes, edges = self.unpack(parts)
                graph: nx.Graph = _GRAPHS[kind]()
                graph.graph.update(attributes)
                graph.add_nodes_from(nodes)
                graph.add_edges_from(edges)
                return graph
            case {"dict": items}:
                return dict(self.unpack(items))
            case {"class": key, "fields": fields}:
                values = {name: self.unpack(item) for name, item in fields.items()}
                return CLASSES[key](**(_with_sources(**values) if "pruner" in values else values))
            case dict():
                raise ValueError(f"unknown entry {sorted(value)}")
        return value

    @staticmethod
    def _array(
        data: np.ndarray, dtype: np.dtype, shape: list[int], coding: list[str]
    ) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or not 0 <= size <= _LARGEST_ARRAY:
            raise ValueError(f"an array of {dtype} with shape {shape}")
        if "deflated planes" in coding:
            planes = np.frombuffer(
                zlib.decompressobj().decompress(data.tobytes(), size + 1), np.uint8
            )
            data = planes.reshape(dtype.itemsize, -1).T.copy()
        array = data.view(dtype).ravel()
        return (np.cumsum(array, dtype=dtype) if "differences" in coding else array).reshape(shape)
