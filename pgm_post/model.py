"""A graph with its tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import networkx as nx
import torch
from torch import Tensor

from pgm_post import arguments
from pgm_post.candidates.source import source_classes
from pgm_post.corpus import Corpus
from pgm_post.decoding.call_tables import lined_up
from pgm_post.decoding.decoder import CPU, Decoder
from pgm_post.decoding.dense_batches import DenseInference
from pgm_post.decoding.filtering import Neighbourhoods, filter_lattices
from pgm_post.decoding.one_length import of_items
from pgm_post.engine.batches import Result, in_chunks, widest_float
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import Best
from pgm_post.errors import Error, did_you_mean
from pgm_post.evidence.adaptation import adapted
from pgm_post.evidence.calibration import calibrated
from pgm_post.formats.corpora.word_list import word_counts
from pgm_post.formats.graphs.graph_file import NETWORKS, write_network
from pgm_post.formats.model_file import read_stored, write_stored
from pgm_post.formats.text.files import suffix_of
from pgm_post.graph.potentials import own_copy
from pgm_post.lattice import BadRecord, Lattice, Readings
from pgm_post.learn.fitting import assemble
from pgm_post.learn.inspection import NodeTable, table_of
from pgm_post.model_parts import Parts

BUNDLED = Path(__file__).parent / "models"


class Model:
    """Made by `fit`, `compile` or `load`. No method but `to` changes it."""

    def __init__(self, parts: Parts, device: torch.device = CPU) -> None:
        self.parts, self.device = parts, device
        self.structure, self.vocabularies = parts.structure, parts.vocabularies
        self.factors, self.sources = parts.factors, parts.sources

    @property
    def graph(self) -> nx.Graph:
        """A copy of the graph, to look at, or to change and fit again."""
        return own_copy(self.parts.graph)

    @property
    def card(self) -> dict[str, Any]:
        """Where the model's data came from, on what terms, and its "log likelihood"."""
        return dict(self.parts.card)

    @property
    def parameters(self) -> int:
        """How many numbers the tables hold."""
        return sum(factor.table.parameters for factor in self.factors)

    def table(self, node: Any) -> NodeTable:
        """The log table of a node, or of an edge `(source, target)`: `.values` and `.axes`."""
        return table_of(self.parts, node)

    def decode(
        self, lattices: Iterable[Lattice | BadRecord], top: int = 1, tokens: bool = False
    ) -> Iterator[Readings]:
        """Up to `top` readings of each lattice, best first. The lattices are read as needed."""
        return self.decoder.decode(lattices, arguments.checked_top(top), tokens)

    def filter(
        self,
        lattices: Iterable[Lattice | BadRecord],
        parses: int | None = None,
        above: float | None = None,
    ) -> Iterator[Neighbourhoods]:
        """The candidates with a tag on one of the best `parses`, and a probability `above` this."""
        return filter_lattices(self.decoder, lattices, parses, above)

    def calibrate(self, lattices: Iterable[Lattice | BadRecord], method: str = "logistic") -> Self:
        """A new model that knows the scores and confusions of the recogniser behind `lattices`."""
        return type(self)(calibrated(self.decoder, lattices, method), self.device)

    def adapt(self, lattices: Iterable[Lattice | BadRecord]) -> Self:
        """A new model that has learned from `lattices` alone, by EM. No truth is needed or used."""
        return type(self)(adapted(self.decoder, lattices), self.device)

    def with_words(self, words: Iterable[str] | Mapping[str, float] | str | PathLike[str]) -> Self:
        """A new model that knows the user's names and terms: a list, a dict of counts or a file."""
        if (speller := self.sources.get("spell")) is None:
            raise Error("the model has no node with `spell`, so it takes no words; train on them")
        speller = speller.with_words(word_counts(words))  # type: ignore[attr-defined]
        return self.replace(sources={**self.sources, "spell": speller})

    def with_language_model(self, name: str | PathLike[str]) -> Self:
        """A new model that asks a causal language model about its doubtful stretches.

        `name` is a folder, or a name on the Hugging Face hub, which is downloaded.
        """
        graph, source = self.graph, source_classes()["language_model"]
        graph.nodes[self.decoder.node]["language_model"] = name = str(name)
        sources = {**self.sources, "language_model": source.fit(name, self.decoder, Corpus())}
        return self.replace(graph=graph, sources=sources)

    @torch.no_grad()
    def best(self, evidence: Any, lengths: Any = None, top: int = 1, *, tables: Any = None) -> Best:
        """The `top` best states [batch, top, position] and their log scores [batch, top].

        `evidence` holds log scores [batch, position, state]. Hidden nodes are summed over.
        `tables` maps edges or nodes to tables for this call: shared, for each item or each step.
        """
        best = partial(self._dense.best, top=arguments.checked_top(top))
        return self._ask(best, evidence, lengths, tables)

    def marginals(
        self, evidence: Any, lengths: Any = None, node: Any = None, *, tables: Any = None
    ) -> Tensor:
        """Probabilities [batch, position, state]; zeros for padding and for impossible items.

        With `node`, that node's: [batch, state] unless it has a state at each position.
        """
        marginals = partial(self._dense.marginals, node=arguments.checked_node(self.parts, node))
        return self._ask(marginals, evidence, lengths, tables)

    def log_partition(self, evidence: Any, lengths: Any = None, *, tables: Any = None) -> Tensor:
        """The log of each item's summed scores [batch]."""
        return self._ask(self._dense.log_partition, evidence, lengths, tables)

    def log_probability(
        self, evidence: Any, states: Any, lengths: Any = None, *, tables: Any = None
    ) -> Tensor:
        """log P(states | evidence) [batch], for `states` [batch, position]: minus the CRF loss."""
        return self._ask(self._dense.log_probability, evidence, lengths, tables, states)

    @torch.no_grad()
    def sample(
        self,
        evidence: Any,
        lengths: Any = None,
        count: int = 1,
        generator: torch.Generator | None = None,
        *,
        tables: Any = None,
    ) -> Tensor:
        """States [batch, count, position], drawn exactly; -1 for padding and impossible items."""
        count = arguments.checked_count(count, generator)
        sample = partial(self._dense.sample, count=count, generator=generator)
        return self._ask(sample, evidence, lengths, tables)

    def plan(self, length: int | None = None) -> Plan:
        """How inference over all states runs. A template is unrolled to `length`."""
        return self._dense.plan(length)

    def to(self, device: str | torch.device) -> Self:
        """Run all later inference on `device`."""
        self.device = arguments.checked_device(device)
        self.__dict__.pop("decoder", None)
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """A model file, or the tables alone if the name ends in .bif or .uai."""
        for factor in self.structure.functions:
            raise Error(
                f"{factor.table.place}: a model file holds no code, and this function has too many "  # type: ignore[attr-defined]
                "cases for a table; use the model from its graph file"
            )
        if suffix_of(path) in NETWORKS:
            write_network(self, path)
        else:
            write_stored(self.parts, path)

    def replace(self, **fields: Any) -> Self:
        return type(self)(replace(self.parts, **fields), self.device)

    def __reduce__(self) -> tuple:
        return type(self), (self.parts, self.device)

    def __repr__(self) -> str:
        graph = self.parts.graph
        name = f" {graph.name!r}" if graph.name else ""
        size = f"{len(graph)} nodes, {graph.size()} edges, {self.parameters:,} parameters"
        return f"<Model{name}: {size}>"

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.parts, self.device)

    @cached_property
    def _dense(self) -> DenseInference:
        return DenseInference(self.parts)

    def _ask(
        self, call: Callable[..., Result], evidence: Any, lengths: Any, tables: Any, *states: Any
    ) -> Result:
        """Check a dense batch, and run as much of it at once as the device has memory for."""
        evidence, lengths = arguments.checked_tensors(self.parts, evidence, lengths)
        tables = lined_up(self.parts, tables, evidence, lengths)
        given: list[Tensor] = [
            arguments.checked_states(self.parts, one, evidence, lengths) for one in states
        ]
        device = evidence.device if self.device == CPU else self.device
        if device == CPU:
            return call(evidence, lengths, *(one.cpu() for one in given), tables=tables)

        def run(rows: range) -> Result:
            at = slice(rows.start, rows.stop)
            scores, *own = (one[at].to(device) for one in (evidence, *given))
            return call(scores, lengths[at], *own, tables=of_items(tables, at))

        if evidence.dtype == torch.float64:
            evidence = evidence.to(widest_float(device))
        return in_chunks(run, max(1, len(evidence)), range(len(evidence)))


def fit(graph: nx.Graph, examples: Any, weights: Sequence[float] | None = None) -> Model:
    """Fit the tables that `graph` does not give.

    `examples` is a training file, or maps examples to counts, or holds strings, lists of tokens,
    or dicts with the example under "text" and the values of other nodes under their names.
    """
    return Model(assemble(graph, arguments.as_corpus(examples, weights, graph)))


def compile(graph: nx.Graph) -> Model:
    """A model from a graph that has all its tables. A node without one is uniform."""
    return Model(assemble(graph, None))


def load(name: str | PathLike[str]) -> Model:
    """A bundled model by name, or a model file."""
    bundled = {path.stem: path for path in BUNDLED.glob("*.safetensors")}
    path = bundled[name] if name in bundled else Path(name)
    if not path.is_file():
        raise Error(f"{name}: no such model file or bundled model; {did_you_mean(name, bundled)}")
    source_classes()  # a file may hold any of them
    parts = read_stored(path)
    try:
        return Model(parts)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise Error(f"{path}: the model file is damaged: {error}") from None
