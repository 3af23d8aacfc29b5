"""The expectation step of Baum-Welch, on the trellis that decodes."""

import numpy as np

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.arc_search import arc_searches
from pgm_post.decoding.decoder import CPU
from pgm_post.decoding.steps import END, FIRST
from pgm_post.errors import Error
from pgm_post.learn.counts import Counts, Scope, Text, distinct
from pgm_post.model_parts import Parts


def expected_counts(parts: Parts, text: Text) -> tuple[dict[Scope, Counts], float]:
    """How often each learned factor's cells occur in `text`, over the states that it leaves open.

    Also gives the weighted sum of its sentences' log scores.
    """
    structure, weights = parts.structure, text.weight[text.offset == 0]
    found: dict[Scope, list[Counts]] = {factor.scope: [] for factor in parts.learned}
    steps = np.flatnonzero(text.written != "")
    item, start = np.cumsum(text.offset == 0)[steps] - 1, text.offset[steps]
    words = text.written[steps], np.zeros(len(steps)), text.states[structure.observed[0]][steps]
    candidates = Candidates(np.bincount(item), item, start, start + 1, *words)
    refusals: dict[int, str] = {}
    gaps, total = [structure.separator] * len(weights), 0.0
    for search in arc_searches(parts, parts.factors, candidates, gaps, {}, CPU, refusals):
        slots, own = search.slots, weights[search.items]
        for node in search.product.steps[FIRST].writes:
            given = text.states[node][steps[search.origin[slots.row]]]
            wrong = (given >= 0) & (given != search.product.states(node))
            slots.local[wrong & (slots.row >= 0)] = -np.inf
        total += float(search.log_partition.nan_to_num(neginf=0).numpy() @ own)
        slot = search.product.arcs.slot
        weight = own[slots.item[slot[slots.kind[slot] >= END]]]
        for scope, batches in found.items():
            rows, shares = search.windows(scope)
            batches.append(distinct((rows, shares * weight), text.shape(scope)))
    for refusal in refusals.values():
        raise Error(f"an unlabelled training example is too long: {refusal}")
    joined = {scope: [*map(np.concatenate, zip(*found[scope], strict=True))] for scope in found}
    return {s: distinct((rows, n), text.shape(s)) for s, (rows, n) in joined.items()}, total
