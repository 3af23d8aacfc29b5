"""Make a model's parts from a graph and data."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from pgm_post.candidates.source import Source, source_classes
from pgm_post.corpus import Corpus
from pgm_post.decoding.decoder import Decoder
from pgm_post.errors import Error
from pgm_post.graph.attributes import check
from pgm_post.graph.potentials import own_copy
from pgm_post.graph.structure import Structure, parse
from pgm_post.graph.unroll import unroll
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn.fixed_positions import fit_static
from pgm_post.learn.templates import fit_template
from pgm_post.model_parts import Parts


def assemble(
    graph: nx.Graph, corpus: Corpus | None, inherited: Mapping[str, Source] | None = None
) -> Parts:
    """Fit `graph` to `corpus`; without one, take it as it stands."""
    structure = parse(graph)
    if corpus is None:
        parts = Parts(structure.graph, _declared(structure), [])
    elif structure.repeat:
        vocabularies, factors, card = fit_template(structure, corpus)
        parts = Parts(structure.graph, vocabularies, factors, card=card)
    else:
        vocabularies, factors, card = fit_static(structure, corpus)
        parts = Parts(_with_unit(structure, vocabularies), vocabularies, factors, card=card)
    options = structure.options(structure.observed[0])
    for name, cls in source_classes().items():
        if options.get(name, False) is not False and options[name] != {}:
            check(f"node {structure.observed[0]!r}", {name: options[name]}, {name: cls.takes})
            source = cls.fit(_fitted(options[name], corpus), Decoder(parts), corpus or Corpus())
            if inherited and name in inherited:
                source = source.inherit(inherited[name])
            parts = replace(parts, sources={**parts.sources, name: source})
    if not (structure.repeat or structure.rules or structure.graph.graph.get("approximate")):
        scopes = [factor.scope for factor in parts.factors]
        unroll(structure, scopes, 0).plan(parts.sizes).check(structure.memory)
    return parts


def _fitted(options: Any, corpus: Corpus | None) -> Any:
    """A source's options, with each graph among them fitted to the same data."""
    if not isinstance(options, Mapping):
        return {} if options is True else options
    return {k: assemble(v, corpus) if isinstance(v, nx.Graph) else v for k, v in options.items()}


def _with_unit(structure: Structure, vocabularies: Mapping[Hashable, Vocabulary]) -> nx.Graph:
    """States learned from lists of words are joined by spaces, as declared ones would be."""
    states = (state for node in structure.observed for state in vocabularies[node].states)
    declared = any("unit" in structure.options(node) for node in structure.observed)
    if declared or structure.unit == "word" or all(len(state) <= 1 for state in states):
        return structure.graph
    graph = own_copy(structure.graph)
    nx.set_node_attributes(graph, dict.fromkeys(structure.observed, "word"), "unit")
    return graph


def _declared(structure: Structure) -> dict[Hashable, Vocabulary]:
    for edge in structure.learned:
        raise Error(f"{edge} has no table; give it a `log_potential`, or fit the graph to data")
    vocabularies = {}
    for node, states in structure.states.items():
        fold = structure.options(node).get("fold", False)
        if states is None and node not in structure.fields:
            raise Error(f"node {node!r} has no `states`; declare them, or fit the graph to data")
        vocabularies[node] = (
            Vocabulary(states, fold=fold) if states else Vocabulary.of_field((), fold)
        )
    return vocabularies
