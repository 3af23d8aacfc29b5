"""Check what a program hands to a model, and bring it into one form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import networkx as nx
import numpy as np
import torch
from torch import Tensor

from pgm_post.corpus import Corpus, Example
from pgm_post.errors import Error, did_you_mean
from pgm_post.formats.corpora.corpus_file import read_corpus
from pgm_post.graph.attributes import is_whole
from pgm_post.lattice import Lattice
from pgm_post.model_parts import Parts

MOST_READINGS = 10_000


def checked_top(top: Any) -> int:
    if not is_whole(top) or not 1 <= top <= MOST_READINGS:
        raise Error(f"top must be a whole number from 1 to {MOST_READINGS:,}, not {top!r}")
    return int(top)


def checked_count(count: Any, generator: Any) -> int:
    if not is_whole(count) or count < 1:
        raise Error(f"count must be a whole number from 1 up, not {count!r}")
    if not isinstance(generator, torch.Generator | None):
        raise Error(f"generator must be a torch.Generator, not {type(generator).__name__}")
    return int(count)


def checked_node(parts: Parts, node: Any) -> Any:
    if node is not None and node not in list(parts.sizes):
        raise Error(f"node {node!r} is no variable of the graph; {did_you_mean(node, parts.sizes)}")
    return node


def checked_states(parts: Parts, states: Any, evidence: Tensor, lengths: Tensor) -> Tensor:
    """Padding may hold anything."""
    try:
        states = states if isinstance(states, Tensor) else torch.as_tensor(np.array(states))
    except (TypeError, ValueError):
        raise Error("states must be an array of state numbers, padded to one length") from None
    if states.shape != evidence.shape[:2] or (states.is_floating_point() and states.numel()):
        raise Error(
            f"states must be whole numbers of shape {list(evidence.shape[:2])}, "
            f"not {states.dtype} of shape {list(states.shape)}"
        )
    if states.is_cpu:
        given, sizes = states.numpy(), [parts.sizes[node] for node in parts.structure.observed]
        used = np.arange(given.shape[1]) < lengths.numpy()[:, None]
        for place in np.argwhere(used & ((given < 0) | (given >= sizes)))[:1].tolist():
            raise Error(f"states{place} is {given[tuple(place)]}, which is the number of no state")
    return states.long()


def checked_device(device: str | torch.device) -> torch.device:
    try:
        return torch.empty(0, device=device).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise Error(f"device {str(device)!r} is not available: {cause:.120}") from None


def checked_tensors(parts: Parts, evidence: Any, lengths: Any) -> tuple[Tensor, Tensor]:
    """Evidence in float32 or float64, and lengths on the host."""
    evidence = torch.as_tensor(
        evidence if isinstance(evidence, Tensor) else np.ascontiguousarray(evidence)
    )
    if evidence.dtype != torch.float64:
        evidence = evidence.float()
    structure = parts.structure
    for node in (node for node in structure.fields if parts.vocabularies[node].open):
        raise Error(f"node {node!r}: evidence as a tensor needs the field's `states`")
    for factor in structure.functions:
        raise Error(f"{factor.table.place}: a function without a table takes lattices, not tensors")  # type: ignore[attr-defined]
    sizes = [parts.sizes[node] for node in structure.observed]
    positions, width = "position" if structure.repeat else len(sizes), max(sizes)
    if evidence.ndim == 3 and min(sizes) < width:
        evidence = evidence[..., :width]
    if (
        evidence.ndim != 3
        or evidence.shape[2] != width
        or positions not in ("position", evidence.shape[1])
    ):
        wanted = f"[batch, {positions}, {width}]"
        raise Error(f"evidence must have shape {wanted}, not {list(evidence.shape)}")

    batch, longest, _ = evidence.shape
    counts = np.full(batch, longest)
    if lengths is not None:
        counts = lengths.numpy(force=True) if isinstance(lengths, Tensor) else np.asarray(lengths)
        shortest = 0 if structure.repeat else longest
        if (
            counts.shape != (batch,)
            or (counts % 1).any()
            or (counts < shortest).any()
            or (counts > longest).any()
        ):
            raise Error(f"lengths must be {batch} whole numbers from {shortest} to {longest}")
    # Reading a value back would stall any other device, so only the CPU's are looked at.
    # numpy looks, because torch's threads would spin on and keep the cores from the kernels.
    if evidence.is_cpu and evidence.numel() and not evidence.numpy(force=True).max() < math.inf:
        used = (np.arange(longest) < counts[:, None])[..., None] & (np.arange(width) < np.c_[sizes])
        for place in np.argwhere(used & ~(evidence.numpy(force=True) < math.inf))[:1].tolist():
            raise Error(f"evidence{place} is NaN or infinity; only minus infinity is allowed")
    return evidence, torch.from_numpy(counts.astype(np.int64))


def as_corpus(examples: Any, weights: Sequence[float] | None, *graphs: Any) -> Corpus:
    """An example needs no text if one of the `graphs` has fields."""
    nodes = (data for g in graphs if isinstance(g, nx.Graph) for _, data in g.nodes(data=True))
    form = any(options.get("field") for options in nodes)
    if hasattr(examples, "columns") and hasattr(examples, "to_dict"):
        examples = examples.to_dict("records")
    if isinstance(examples, str | PathLike):
        examples = read_corpus([examples])
    if isinstance(examples, Mapping):
        if weights is not None:
            raise Error("a mapping's values are its weights; pass no others")
        examples, weights = list(examples), list(examples.values())
    if isinstance(examples, Corpus):
        corpus = examples
    elif not isinstance(examples, Iterable):
        raise Error(f"expected a training file or a list of examples, not {examples!r:.40}")
    else:
        corpus = Corpus(
            [_example(value, f"example {index}", form) for index, value in enumerate(examples)]
        )
    if weights is None:
        return corpus
    try:
        numbers = np.fromiter(weights, float)
    except (TypeError, ValueError):
        raise Error("weights must be a list with one number for each example") from None
    if numbers.shape != (len(corpus.examples),):
        raise Error(f"there are {len(corpus.examples)} examples but {len(numbers)} weights")
    for index in np.flatnonzero(~((numbers >= 0) & (numbers < math.inf))):
        raise Error(f"weight {index} is {numbers[index]}; a weight is a number from 0 up")
    weighted = zip(corpus.examples, numbers.tolist(), strict=True)
    return replace(
        corpus, examples=[replace(example, weight=weight) for example, weight in weighted]
    )


def _example(value: Any, place: str, form: bool) -> Example:
    if isinstance(value, Example):
        return value
    fields = {}
    if isinstance(value, Lattice):
        value = {
            **value.context,
            **(value.truth if form and value.truth else {"text": value.truth}),
        }
    if isinstance(value, Mapping):
        fields = {str(name): _strings(item) for name, item in value.items() if item is not None}
        value = "" if form else fields.pop("text", None)
    if value is None:
        raise Error(f"{place}: it has no text")
    return Example(_strings(value), fields=fields, place=place)


def _strings(value: Any) -> str | Sequence[str]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_string, value)) if isinstance(value, list | tuple) else _string(value)


def _string(value: Any) -> str:
    """pandas marks a missing value with NaN or NA."""
    missing = math.isnan(value) if isinstance(value, float) else type(value).__name__ == "NAType"
    return "" if missing or value is None else str(value)
