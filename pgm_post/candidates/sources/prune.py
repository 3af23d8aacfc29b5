"""Let a cheap graph choose the candidates that a costly one gets to see."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from pgm_post.candidates.source import Candidates
from pgm_post.decoding.search import searches
from pgm_post.engine.tables import BackoffTable, Factor
from pgm_post.model_parts import Parts

_KEEP, _BELOW = 10, 1e-4


def prune(
    parts: Parts, found: Candidates, context: Mapping[Hashable, np.ndarray], device: torch.device
) -> Candidates:
    """Keep the `keep` likeliest candidates of each span that reach `below` times its likeliest.

    Without a `graph`, the cheap one is the model's own, cut to first order. With `blend`, that
    share of each score comes from the cheap graph's posterior.
    """
    options = parts.structure.options(parts.structure.observed[0])["prune"]
    options = {} if options is True else options
    if parts.pruner:
        unresolved = replace(found, state=np.full(len(found), -1))
        cheap = searches(parts.pruner, parts.pruner.factors, unresolved, {}, device)
    else:
        cheap = searches(parts, _first_order(parts.factors), found, context, device)
    posterior = np.zeros(len(found))
    for search in cheap:
        posterior[search.row] = search.candidate_marginals
    # Where the cheap graph has nothing to say, the evidence ranks the candidates.
    judged = np.bincount(found.item, posterior, len(found.lengths))[found.item] > 0
    merit = np.where(judged, np.log(posterior + 1e-300), found.score)
    rows = found.leading(
        merit, options.get("keep", _KEEP), -np.log(options.get("below", _BELOW) + 1e-300)
    )
    if blend := options.get("blend"):
        found = replace(found, score=(1 - blend) * found.score + blend * merit)
    return found.take(rows)


def _first_order(factors: Sequence[Factor]) -> list[Factor]:
    kept = []
    for factor in factors:
        while factor.reach > 1 and isinstance(factor.table, BackoffTable):
            factor = Factor(factor.scope[1:], factor.table.lower, factor.weight)
        if factor.reach <= 1:
            kept.append(factor)
    return kept
