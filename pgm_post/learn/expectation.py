"""The expectation step of Baum-Welch, on the trellis that decodes."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.arc_search import arc_searches
from pgm_post.decoding.decoder import CPU
from pgm_post.decoding.steps import FIRST
from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph.structure import Structure
from pgm_post.graph.vocabulary import Vocabulary
from pgm_post.learn.counts import Counts, Scope, Text, distinct
from pgm_post.model_parts import Parts


def expected_counts(
    structure: Structure,
    vocabularies: Mapping[Hashable, Vocabulary],
    factors: Sequence[Factor],
    text: Text,
) -> dict[Scope, Counts]:
    """How often each factor's cells occur in `text`, over the states that it leaves open."""
    parts = Parts(structure.graph, vocabularies, factors)
    found: dict[Scope, list[Counts]] = {factor.scope: [] for factor in factors}
    for weight in np.unique(text.weight):
        same = text.take(text.weight == weight)
        steps = np.flatnonzero(same.written != "")
        item, start = np.cumsum(same.offset == 0)[steps] - 1, same.offset[steps]
        words = same.states[structure.observed[0]][steps]
        candidates = Candidates(
            np.bincount(item),
            item,
            start,
            start + 1,
            same.written[steps],
            np.zeros(len(steps)),
            words,
        )
        refusals: dict[int, str] = {}
        gaps = [structure.separator] * len(candidates.lengths)
        for search in arc_searches(parts, parts.factors, candidates, gaps, {}, CPU, refusals):
            slots = search.slots
            for node in search.product.steps[FIRST].writes:
                given = same.states[node][steps[search.origin[slots.row]]]
                wrong = (given >= 0) & (given != search.product.states(node))
                slots.local[wrong & (slots.row >= 0)] = -np.inf
            for scope, batches in found.items():
                rows, shares = search.windows(scope)
                batches.append(distinct((rows, shares * weight), text.shape(scope)))
        for refusal in refusals.values():
            raise Error(f"an unlabelled training example is too long: {refusal}")
    return {
        scope: distinct(tuple(map(np.concatenate, zip(*batches, strict=True))), text.shape(scope))  # type: ignore[arg-type]
        for scope, batches in found.items()
    }
