"""Fit a template: one conditional for each node, and one table for each lag of a trigger.

A node with an open vocabulary has too many states for one table over all its parents. It gets the
product of its n-gram model and, for each parent at lag 0, the ratio P(tag | word) / P(tag). With
no word edges, that product is the hidden Markov model's P(word | tag).
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgm_post.corpus import Corpus
from pgm_post.engine.smoothing import DRIFT, drifted, fit_conditional, normalised
from pgm_post.engine.tables import DenseTable, Factor
from pgm_post.errors import Error
from pgm_post.graph.structure import Edge, Structure
from pgm_post.graph.vocabulary import UNLABELLED, Vocabulary
from pgm_post.learn import em
from pgm_post.learn.baum_welch import baum_welch
from pgm_post.learn.collocations import Trigger, fit_collocations
from pgm_post.learn.counts import Scope, Text
from pgm_post.learn.encoding import encode
from pgm_post.learn.ngrams import fit_ngrams
from pgm_post.learn.repeated_field import fit_repeated_field
from pgm_post.learn.tags import SharedRows, fit_tags
from pgm_post.learn.unknown import member_shares
from pgm_post.model_parts import Parts

_MIX = 0.5


def fit_template(
    structure: Structure, corpus: Corpus
) -> tuple[dict[Hashable, Vocabulary], list[Factor], dict[str, Any]]:
    """The vocabulary of every node, the factors that the graph does not give, and the card."""
    (word,) = structure.observed
    if structure.graph.graph.get("directory"):
        if not structure.states[word] or corpus.arpa:
            raise Error(f"`directory` needs `states` on node {word!r}, and a list of examples")
        corpus = Corpus(corpus.entries())
    vocabularies, text = encode(structure, corpus)
    undirected = not structure.graph.is_directed()
    if undirected:
        structure = replace(structure, learned=[_oriented(structure, e) for e in structure.learned])
    fitter = _Fitter(structure, corpus, vocabularies)
    # Unknown words and n-gram lists need conditionals, which are tables of a field too.
    if undirected and structure.states[word] and not corpus.frequencies and not corpus.arpa:
        factors, history = fitter.field(text)
        return vocabularies, [*factors, *fitter.collocations(text)], em.report(history)
    factors = [*fitter.observed(text), *fitter.collocations(text)]
    nodes = filter(fitter.present, (*structure.hidden, *structure.context))
    parts = Parts(structure.graph, vocabularies, factors)
    labels, history = baum_welch(fitter.labels, parts, text, [*nodes])
    return vocabularies, [*factors, *labels], em.report(history)


def _oriented(structure: Structure, edge: Edge) -> Edge:
    """An undirected edge runs along its `axes`, or else towards the node that reads."""
    ends = edge.source, edge.target
    if edge.source != edge.target and any(edge.lags) and "axes" not in edge.options:
        raise Error(
            f"{edge}: an undirected edge forgets which end came first; "
            f"say which lags behind with axes={ends} or axes={ends[::-1]}"
        )
    order = (*structure.context, *structure.hidden, *structure.observed)
    axes = tuple(edge.options.get("axes", sorted(ends, key=order.index)))
    if axes not in (ends, ends[::-1]):
        raise Error(f"{edge}: `axes` must be {ends} or {ends[::-1]}, not {axes}")
    return edge._replace(source=axes[0], target=axes[1])


@dataclass
class _Fitter:
    structure: Structure
    corpus: Corpus
    vocabularies: dict[Hashable, Vocabulary]

    @property
    def word(self) -> Hashable:
        return self.structure.observed[0]

    @property
    def factored(self) -> bool:
        """Whether the observed node is a product of an n-gram model and ratios."""
        if self.structure.graph.graph.get("directory"):
            return False
        parents = self._scope(self.word)[:-1]
        simple = all(node == self.word or lag == 0 for node, lag in parents)
        return simple and (self.vocabularies[self.word].open or not self._tags())

    def observed(self, text: Text) -> list[Factor]:
        """The observed node's n-gram model. Its vocabulary learns the frequencies."""
        word, vocabulary = self.word, self.vocabularies[self.word]
        if not self._fitted(word):
            return []
        options = self.structure.options(word)
        scope = tuple(axis for axis in self._scope(word) if axis[0] == word)
        scope = scope if self.factored else scope[-1:]
        fitted = fit_ngrams(
            text.count(scope),
            [lag for _, lag in scope],
            vocabulary,
            self.corpus,
            characters=self.structure.unit == "character",
            smoothing=self._smoothing(word),
            mix=options.get("mix", _MIX),
        )
        shares = member_shares(vocabulary, fitted.unigram, options.get("unknown"))
        frequencies = (fitted.unigram + shares)[:-1].astype(np.float32)
        self.vocabularies[word] = replace(vocabulary, log_frequencies=frequencies)
        weight = self._weight([edge for edge in self._edges(word) if edge.source == word])
        factors = [Factor(((word, 0),), DenseTable(shares), weight)] if vocabulary.open else []
        if self.factored:
            factors.append(Factor(scope[-len(fitted.table.shape) :], fitted.table, weight))
        return factors

    def field(self, text: Text) -> tuple[list[Factor], list[float]]:
        """A table for each lag of each edge, and for each node that is in none."""
        edges = [e for node in self.vocabularies if self.present(node) for e in self._edges(node)]
        weights: dict[Scope, float] = {
            ((edge.source, lag), (edge.target, 0)): self._weight([edge])
            for edge in edges
            for lag in edge.lags
        }
        scopes = [*weights, *(factor.scope for factor in self.structure.given)]
        if self.word not in {node for scope in scopes for node, _ in scope}:
            weights[((self.word, 0),)] = 1.0
        if not weights:
            return [], []
        if not len(text.offset):
            raise Error("there is no training example with a weight above 0")
        vocabulary = self.vocabularies[self.word]
        counts = np.bincount(text.states[self.word], text.weight)[:-1] + 0.5
        frequencies = normalised(counts).astype(np.float32)
        self.vocabularies[self.word] = replace(vocabulary, log_frequencies=frequencies)
        parts = Parts(self.structure.graph, self.vocabularies, [])
        factors, history = fit_repeated_field(parts, list(weights), text)
        return [replace(factor, weight=weights[factor.scope]) for factor in factors], history

    def collocations(self, text: Text) -> list[Factor]:
        factors = []
        for edge in self.structure.learned:
            if edge.options.get("trigger"):
                trigger = Trigger.of(edge.options["trigger"], str(edge))
                tables = fit_collocations(text, edge.source, edge.target, edge.lags, trigger)
                factors += [
                    Factor(((edge.source, lag), (edge.target, 0)), table, self._weight([edge]))
                    for lag, table in zip(edge.lags, tables, strict=True)
                ]
        return factors

    def labels(self, text: Text) -> list[Factor]:
        """The factors that involve hidden and context nodes."""
        nodes = [*self.structure.hidden, *filter(self._edges, self.structure.context)]
        nodes = [node for node in nodes if self.present(node) and self._fitted(node)]
        roots = [node for node in self.structure.context if node not in nodes]
        priors = [self._prior(n, text) for n in roots if self.present(n) and self._fitted(n)]
        if not self.factored:
            return [*priors, *(self._conditional(node, text) for node in (*nodes, self.word))]
        ratios = [self._ratio(node, text) for node in self._tags()]
        return [*priors, *(self._conditional(node, text) for node in nodes), *ratios]

    def _prior(self, node: Hashable, text: Text) -> Factor:
        """A context node has one value for a whole sentence, which is scored at its start."""
        scope, size = ((node, 1), (node, 0)), text.boundary[node]
        rows, weights = text.count(scope)
        counts = np.bincount(rows[:, 1], weights * (rows[:, 0] == size), size + 1)[:size] + 0.5
        table = np.zeros(text.shape(scope), np.float32)
        table[size, :size] = np.log(counts / counts.sum())
        return Factor(scope, DenseTable(table))

    def _conditional(self, node: Hashable, text: Text) -> Factor:
        scope = self._scope(node)
        rows, weights = text.count(scope)
        if not len(rows):
            raise Error(f"node {node!r}: no training example has a value for it and its parents")
        shape, options = text.shape(scope), self.structure.graph.graph
        if not options.get("directory"):
            table = fit_conditional(rows, weights, shape, self._smoothing(node))
        elif 16 * math.prod(shape) > self.structure.memory:
            raise Error(f"node {node!r}: a `directory` needs its whole table, {shape}; drop a lag")
        else:
            counts = np.zeros(shape)
            np.add.at(counts, tuple(rows.T), weights)
            table = DenseTable(drifted(counts, options.get("drift", DRIFT)).astype(np.float32))
        return Factor(scope, table, self._weight(self._edges(node)))

    def _ratio(self, tag: Hashable, text: Text) -> Factor:
        scope = ((self.word, 0), (tag, 0))
        size = text.boundary[tag]
        (rows, weights), written = text.spelled(scope, self.vocabularies[self.word].states)
        if not len(rows):
            raise Error(f"node {tag!r}: no training example has a value for it")
        hidden = tag in self.structure.hidden
        tags = fit_tags((rows, weights), written, self.vocabularies[self.word], size, hidden)
        prior = np.bincount(rows[:, 1], weights, size + 1) + 0.01
        # A weight on the tag's own edges tempers P(tag | context) / P(tag) as a whole.
        divisor = self._weight(self._edges(tag)) * np.log(prior / prior.sum())
        table = SharedRows(tags.row, (tags.values - divisor).astype(np.float32))
        weight = self._weight([edge for edge in self._edges(self.word) if edge.source == tag])
        return Factor(scope, table, weight)

    def present(self, node: Hashable) -> bool:
        return self.vocabularies[node].states != UNLABELLED

    def _fitted(self, node: Hashable) -> bool:
        given = any((node, 0) == factor.scope[-1] for factor in self.structure.given)
        return bool(self._edges(node)) or not given

    def _edges(self, node: Hashable) -> list[Edge]:
        return [
            edge
            for edge in self.structure.learned
            if edge.target == node and not edge.options.get("trigger") and self.present(edge.source)
        ]

    def _tags(self) -> list[Hashable]:
        return list(dict.fromkeys(n for n, _ in self._scope(self.word) if n != self.word))

    def _scope(self, node: Hashable) -> Scope:
        """The node's parents, in the order in which smoothing drops them, and then the node."""
        parents = dict.fromkeys(
            (edge.source, lag) for edge in self._edges(node) for lag in edge.lags
        )
        return (*sorted(parents, key=lambda axis: (-axis[1], axis[0] == node)), (node, 0))

    def _smoothing(self, node: Hashable) -> str:
        default = "kneser-ney" if self.vocabularies[node].open else "witten-bell"
        return self.structure.options(node).get("smoothing", default)

    @staticmethod
    def _weight(edges: Sequence[Edge]) -> float:
        weights = {edge.options["weight"] for edge in edges if "weight" in edge.options}
        if len(weights) > 1:
            raise Error(
                f"node {edges[0].target!r}: its edges share one table, so they need one weight, "
                f"not {sorted(weights)}"
            )
        return float(weights.pop()) if weights else 1.0
