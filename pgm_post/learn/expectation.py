"""The expectation step of Baum-Welch, on the trellis that decodes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.search import searches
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
        for search in searches(parts, parts.factors, candidates, {}, torch.device("cpu")):
            if search.refusal:
                raise Error(f"an unlabelled training example is too long: {search.refusal}")
            local = search.local.copy()
            for node, states in search.slots.states.items():
                given = same.states[node][steps[search.row]]
                local[(given >= 0) & (given != states)] = -np.inf
            clamped = replace(search, local=local)
            for scope, batches in found.items():
                rows, shares = clamped.windows(scope)
                batches.append(distinct((rows, shares * weight), text.shape(scope)))
    return {
        scope: distinct(tuple(map(np.concatenate, zip(*batches, strict=True))), text.shape(scope))  # type: ignore[arg-type]
        for scope, batches in found.items()
    }
