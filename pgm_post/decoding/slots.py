"""Decode over candidates: gather them, let the node's sources add more, prune, and search."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from pgm_post.candidates.source import Candidates, Tables
from pgm_post.candidates.sources.prune import prune
from pgm_post.decoding.decoder import Decoder, log_share, ranked
from pgm_post.decoding.search import Search, searches
from pgm_post.evidence import scores
from pgm_post.evidence.context import context_evidence
from pgm_post.evidence.raw_scores import Listed, units
from pgm_post.lattice import Lattice, Reading, Readings, Token
from pgm_post.model_parts import factor_name

# Up to this many states, every one is a candidate at every position.
SMALL_ALPHABET = 256


class SlotDecoder(Decoder):
    @cached_property
    def tables(self) -> Tables:
        (node,), parts = self.structure.observed, self.parts

        def offered(lattices: Sequence[Lattice]) -> Candidates:
            return self._offered(self.listed(lattices))

        return Tables(
            node,
            parts.vocabularies[node],
            parts.factors,
            self.structure.separator,
            parts.sources,
            offered,
        )

    def listed(self, lattices: Sequence[Lattice]) -> Listed:
        listed = super().listed(lattices)
        if "spell" in self.parts.sources:
            spelt = np.array([lattice.unit == "character" for lattice in lattices], bool)
            long = np.array([len(text) > 1 for text in listed.texts], bool)
            item = listed.item[listed.position]
            for row in np.flatnonzero(spelt[item] & long[listed.code]):
                problem = f"{listed.texts[listed.code[row]]!r} is not one character, as `unit` says"
                listed.problems.setdefault(int(item[row]), problem)
        return listed

    def search(self, lattices: Sequence[Lattice], listed: Listed | None = None) -> Iterator[Search]:
        """Searches that cover the batch, in order. Problems that turn up are added to `listed`."""
        listed = listed or self.listed(lattices)
        context: dict[Hashable, np.ndarray] = {
            node: context_evidence(
                lattices, str(node), self.parts.vocabularies[node], listed.problems
            )
            for node in self.structure.context
        }
        options, sources = self.structure.options(self.tables.node), self.parts.sources
        lattices = [
            replace(one, positions=[[]] * len(one.positions)) if item in listed.problems else one
            for item, one in enumerate(lattices)
        ]
        found = self._offered(listed)
        if "beam" in options:
            found = found.take(found.leading(found.score, beam=options["beam"]))
        for step in ("expand", "propose", "spell", "prune", "segment"):
            if step in sources:
                found = sources[step].apply(found, lattices, self.tables)
            elif step == "prune" and options.get(step):
                found = prune(self.parts, found, context, self.device)
        for search in searches(self.parts, self.parts.factors, found, context, self.device):
            if search.refusal:
                listed.problems.setdefault(search.items[0], search.refusal)
            yield search

    def explain(self, lattice: Lattice, text: str) -> dict[str, float]:
        lattices = [self.prepared(replace(lattice, truth=text))]
        (search,) = self.search(lattices)
        paths, totals = search.trellis.best(search.only(self._in_truth(search, lattices)), 1)
        if totals.isinf().all():
            return {"evidence": -math.inf}
        path = np.array([slot for slot in paths[0, 0].tolist() if slot >= 0], int)
        shares = {"evidence": float(search.candidates.score[search.row[path]].sum())}
        for factor in self.parts.factors:
            steps = len(path) + bool(factor.reach)
            cells = [
                np.pad(
                    search.slots.states[node][path],
                    (lag, 1),
                    constant_values=self.parts.sizes[node],
                )[:steps]
                for node, lag in factor.scope
            ]
            name = factor_name(factor)
            shares[name] = shares.get(name, 0.0) + float(factor.lookup(cells).sum())
        return shares

    def _offered(self, listed: Listed) -> Candidates:
        position, code, texts = listed.position, listed.code, np.array(listed.texts, object)
        score, unlisted = scores.evidence(listed, self.parts.calibrations)
        small = self.alphabet is not None and len(self.alphabet) <= SMALL_ALPHABET
        sound = ~np.isin(listed.item, list(listed.problems))
        if len(filled := np.flatnonzero(sound & (small | (listed.total() == 0)))):
            first_spare = 0 if self.alphabet else len(texts)
            texts = texts if self.alphabet else np.concatenate([texts, self._commonest])
            every = (filled[:, None] * len(texts) + np.arange(first_spare, len(texts))).ravel()
            keys = np.concatenate([position * len(texts) + code, every])
            keys, first = np.unique(keys, return_index=True)
            position, code = np.divmod(keys, len(texts))
            score = np.concatenate([score, unlisted[every // len(texts)]])[first]
        item, start, state = listed.item[position], listed.offset[position], np.full(len(code), -1)
        return Candidates(listed.lengths, item, start, start + 1, texts[code], score, state)

    @cached_property
    def _commonest(self) -> np.ndarray:
        """What an open vocabulary offers where the recogniser offers nothing."""
        vocabulary = self.tables.vocabulary
        order = np.argsort(-vocabulary.log_frequencies[: vocabulary.known], kind="stable")
        states = (vocabulary.states[state] for state in order)
        fitting = (s for s in states if self.structure.separator or len(s) == 1)
        return np.array(list(islice(fitting, SMALL_ALPHABET)), object)

    def _separator(self, lattice: Lattice) -> str:
        return "" if lattice.unit == "character" else self.structure.separator

    def _decode(
        self, lattices: Sequence[Lattice], listed: Listed, top: int, tokens: bool
    ) -> list[Readings]:
        results = []
        for search in self.search(lattices, listed):
            texts = search.candidates.text[search.row]
            for item, paths, shares in zip(search.items, *search.best(top), strict=True):
                join = self._separator(lattices[item]).join
                readings = []
                for path, share in zip(paths, shares, strict=True):
                    if share > -math.inf:
                        slots = path[path >= 0]
                        parts = self._tokens(search, slots) if tokens else ()
                        readings.append(Reading(join(texts[slots]), math.exp(share), parts))
                results.append(ranked(readings))
        return results

    def _tokens(self, search: Search, path: np.ndarray) -> tuple[Token, ...]:
        slots = search.slots
        names = {node: self.parts.vocabularies[node].states for node in self.structure.hidden}
        return tuple(
            Token(
                search.candidates.text[search.row[slot]],
                int(slots.start[slot]),
                int(slots.end[slot]),
                float(search.candidate_marginals[slot]),
                {str(node): states[slots.states[node][slot]] for node, states in names.items()},
            )
            for slot in path.tolist()
        )

    def _score(self, lattices: Sequence[Lattice], listed: Listed) -> list[float]:
        results = []
        for search in self.search(lattices, listed):
            clamped = search.trellis.log_partition(search.only(self._in_truth(search, lattices)))
            results += log_share(clamped.cpu(), search.log_partition).tolist()
        return results

    def _in_truth(self, search: Search, lattices: Sequence[Lattice]) -> np.ndarray:
        """Whether each slot spells its part of the truth."""
        slots, agrees = search.slots, []
        truths = [
            units(lattices[item].truth or "", self._separator(lattices[item]))
            for item in search.items
        ]
        columns = (
            slots.item.tolist(),
            slots.start.tolist(),
            slots.end.tolist(),
            search.candidates.text[search.row],
        )
        for item, start, end, text in zip(*columns, strict=True):
            part = truths[item][start:end]
            spelt = part if isinstance(part, str) else " ".join(part)
            agrees.append(spelt == text and len(truths[item]) == slots.lengths[item])
        return np.array(agrees, bool)
