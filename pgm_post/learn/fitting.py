"""Make a model's parts from a graph and data, and choose the decoder that suits them."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import networkx as nx
import numpy as np
import torch

from pgm_post.candidates.source import Source
from pgm_post.candidates.sources.expand import Expand
from pgm_post.candidates.sources.propose import Propose
from pgm_post.candidates.sources.segment import Segment
from pgm_post.candidates.sources.spell import Spell
from pgm_post.corpus import Corpus
from pgm_post.decoding.decoder import Decoder, placed
from pgm_post.decoding.dense import DenseDecoder
from pgm_post.decoding.slots import SMALL_ALPHABET, SlotDecoder
from pgm_post.errors import Error, did_you_mean
from pgm_post.evidence.densities import Densities
from pgm_post.evidence.raw_scores import aligned_truth, units
from pgm_post.evidence.scores import Calibration, Logistic
from pgm_post.graph.attributes import SOURCES
from pgm_post.graph.potentials import own_copy
from pgm_post.graph.structure import Structure, parse
from pgm_post.graph.unroll import unroll
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.lattice import BadRecord, Lattice
from pgm_post.learn.expectation import expected_counts
from pgm_post.learn.fixed_positions import fit_static
from pgm_post.learn.templates import fit_template
from pgm_post.model_parts import Parts

CPU = torch.device("cpu")
# A template is decoded over all its states while one step's table has at most this many entries.
_DENSE_STEP = 1 << 20
_METHODS: dict[str, type[Calibration]] = {"logistic": Logistic, "density": Densities}
_SOURCES: dict[str, type[Source]] = {
    "expand": Expand,
    "propose": Propose,
    "spell": Spell,
    "segment": Segment,
}


def assemble(
    graph: nx.Graph, corpus: Corpus | None, inherited: Mapping[str, Source] | None = None
) -> Parts:
    """Fit `graph` to `corpus`; without one, take it as it stands."""
    structure = parse(graph)
    if corpus is None:
        parts = Parts(structure.graph, _declared(structure), [])
    elif structure.repeat:
        vocabularies, factors, card = fit_template(structure, corpus, expected_counts)
        parts = Parts(structure.graph, vocabularies, factors, card=card)
    else:
        vocabularies, factors, card = fit_static(structure, corpus)
        parts = Parts(_with_unit(structure, vocabularies), vocabularies, factors, card=card)
    if isinstance(decoder_for(parts, CPU), DenseDecoder):
        if not structure.rules:
            scopes = [factor.scope for factor in parts.factors]
            unroll(structure, scopes, 2 * parts.reach + 2).plan(parts.sizes).check(structure.memory)
        return parts

    (node,) = structure.observed
    options = structure.options(node)
    if isinstance(options.get("prune"), Mapping) and "graph" in options["prune"]:
        parts = replace(parts, pruner=assemble(options["prune"]["graph"], corpus))
        if (
            not parts.pruner
            or not parts.pruner.structure.repeat
            or _picks_candidates(parts.pruner.structure)
        ):
            raise Error(
                f"node {node!r}: the `prune` graph must be a template that only scores candidates"
            )
    for name in filter(options.get, SOURCES):
        settings = {} if options[name] is True else options[name]
        source = _SOURCES[name].fit(settings, SlotDecoder(parts, CPU).tables, corpus or Corpus())
        if inherited and name in inherited:
            source = source.inherit(inherited[name])
        parts = replace(parts, sources={**parts.sources, name: source})
    return parts


def decoder_for(parts: Parts, device: torch.device) -> Decoder:
    structure = parts.structure
    vocabulary = parts.vocabularies[structure.observed[0]]
    small = not vocabulary.open and len(vocabulary) ** (max(1, parts.reach) + 1) <= _DENSE_STEP
    plain = small and len(parts.vocabularies) == 1 and not _picks_candidates(structure)
    return (DenseDecoder if plain or structure.rules or not structure.repeat else SlotDecoder)(
        parts, device
    )


def calibrated(parts: Parts, records: Iterable[Lattice | BadRecord], method: str) -> Parts:
    """Learn the scores of each kind in `records` anew, then let each source learn from them."""
    if method not in _METHODS:
        raise Error(f"unknown calibration method {method!r}; {did_you_mean(method, _METHODS)}")
    decoder, separator = decoder_for(parts, CPU), parts.structure.separator
    labelled = _labelled(decoder, records)
    spelt = [
        lattice for lattice in labelled if lattice.unit == "character" and "spell" in parts.sources
    ]
    aligned = [
        lattice
        for lattice in labelled
        if not (spelt and lattice.unit == "character")
        and len(units(lattice.truth or "", separator)) == len(lattice.positions)
    ]
    if skipped := len(labelled) - len(spelt) - len(aligned):
        taken = set(map(id, aligned + spelt))
        first = next(lattice for lattice in labelled if id(lattice) not in taken)
        problem = placed(
            first,
            f"the truth does not have one label for each of the {len(first.positions)} positions",
        )
        if not taken:
            raise Error(problem)
        warnings.warn(f"{problem}; {skipped} such lattices were left out", stacklevel=3)

    listed = decoder.listed(aligned)
    for item, problem in listed.problems.items():
        raise Error(placed(aligned[item], problem))
    codes = decoder.alphabet or Vocabulary(tuple(listed.texts))
    truth = codes.index(label or "" for label in aligned_truth(aligned, separator))
    if decoder.alphabet and len(strange := listed.item[truth < 0]):
        problem = (
            f"the truth has a label that is no state; {len(strange)} such labels were left out"
        )
        warnings.warn(placed(aligned[strange[0]], problem), stacklevel=3)
    by_class = decoder.alphabet is not None and len(codes) <= SMALL_ALPHABET
    calibrations = dict(parts.calibrations)
    for kind in map(str, np.unique(listed.kinds)):
        mine = listed.is_kind(kind) & (listed.total() > 0)
        if mine.any():
            part = listed.take(mine[listed.position])
            calibrations[kind] = _METHODS[method].fit(
                part, kind, np.where(mine, truth, -1), by_class
            )
    parts = replace(parts, calibrations=calibrations)
    for name, source in parts.sources.items():
        if examples := spelt if name == "spell" else aligned:
            source = source.calibrate(examples, SlotDecoder(parts, CPU).tables)
            parts = replace(parts, sources={**parts.sources, name: source})
    return parts


def _labelled(decoder: Decoder, records: Iterable[Lattice | BadRecord]) -> list[Lattice]:
    lattices = []
    for number, record in enumerate(records):
        if isinstance(record, BadRecord):
            raise Error(record.reason)
        if not isinstance(record, Lattice):
            raise Error(f"expected lattices, as from pgm_post.read, not {type(record).__name__}")
        unnamed = not record.place and record.id is None
        lattices.append(
            decoder.prepared(replace(record, place=f"lattice {number}") if unnamed else record)
        )
    unlabelled = [lattice for lattice in lattices if lattice.truth is None]
    if not lattices:
        raise Error("calibration needs lattices with a `truth`, and got none")
    if len(unlabelled) == len(lattices):
        raise Error(placed(lattices[0], "calibration needs a `truth`, and no lattice has one"))
    if unlabelled:
        warnings.warn(
            placed(unlabelled[0], f"no `truth`; {len(unlabelled)} such lattices were left out"),
            stacklevel=4,
        )
    return [lattice for lattice in lattices if lattice.truth is not None]


def _with_unit(structure: Structure, vocabularies: Mapping[Hashable, Vocabulary]) -> nx.Graph:
    """States learned from lists of words are joined by spaces, as declared ones would be."""
    states = (state for node in structure.observed for state in vocabularies[node].states)
    declared = any("unit" in structure.options(node) for node in structure.observed)
    if declared or structure.unit == "word" or all(len(state) <= 1 for state in states):
        return structure.graph
    graph = own_copy(structure.graph)
    nx.set_node_attributes(graph, dict.fromkeys(structure.observed, "word"), "unit")
    return graph


def _picks_candidates(structure: Structure) -> bool:
    options = structure.options(structure.observed[0])
    return "beam" in options or any(map(options.get, ("prune", *SOURCES)))


def _declared(structure: Structure) -> dict[Hashable, Vocabulary]:
    for edge in structure.learned:
        raise Error(f"{edge} has no table; give it a `log_potential`, or fit the graph to data")
    vocabularies = {}
    for node, states in structure.states.items():
        if states is None:
            raise Error(f"node {node!r} has no `states`; declare them, or fit the graph to data")
        vocabularies[node] = Vocabulary(states, fold=structure.options(node).get("fold", False))
    return vocabularies
