"""Check the `tables` of one call, and line them up with the factors that they stand in for."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import torch
from torch import Tensor

from pgm_post.decoding.one_length import Change, Changing
from pgm_post.engine.tables import Factor
from pgm_post.errors import Error
from pgm_post.graph.labelled_tables import is_labelled
from pgm_post.graph.potentials import GivenTable, as_scores
from pgm_post.model_parts import Parts


def lined_up(parts: Parts, tables: Any, evidence: Tensor, lengths: Tensor) -> Changing:
    """A table has the shape of the graph's own, after any axes for items and for steps."""
    if not isinstance(tables, Mapping | None):
        raise Error(f"tables must map edges or nodes to tensors, not {type(tables).__name__}")
    changing = {}
    for key, given in (tables or {}).items():
        place = f"tables[{key!r}]"
        if is_labelled(given):
            raise Error(f"{place}: labels are read only in the graph; pass a tensor here")
        table = as_scores(place, given).to(evidence.dtype)
        for number, flipped in _named(parts, place, key):
            values = table.mT if flipped and table.ndim > 1 else table
            changing[number] = _placed(
                parts, parts.factors[number], place, values, evidence, lengths
            )
    return changing


def _key(factor: Factor) -> Hashable:
    """A fitted table goes by its nodes, parents first."""
    if isinstance(factor.table, GivenTable):
        return factor.table.key
    nodes = tuple(node for node, _ in factor.scope)
    return nodes[0] if len(nodes) == 1 else nodes[-2:] if len(set(nodes[:-1])) == 1 else nodes


def _named(parts: Parts, place: str, key: Hashable) -> list[tuple[int, bool]]:
    """The factors of `key`, and whether it names the two ends of each the other way round."""
    factors = parts.factors[: len(parts.structure.given) + len(parts.learned)]
    keys = list(map(_key, factors))
    found = [(n, False) for n, factor in enumerate(factors) if key in (keys[n], factor.scope)]
    if not found and isinstance(key, tuple):
        found = [
            (n, True) for n, f in enumerate(factors) if key[::-1] == keys[n] and len(f.scope) == 2
        ]
    if not found:
        known = ", ".join(dict.fromkeys(map(repr, keys))) or "none"
        raise Error(f"{place}: the graph has no such table; it has {known:.200}")
    if len({id(getattr(factors[n].table, "source", factors[n])) for n, _ in found}) > 1:
        scopes = " or ".join(repr(factors[n].scope) for n, _ in found)
        raise Error(f"{place}: the graph has several such tables; name one as {scopes}")
    return found


def _placed(
    parts: Parts, factor: Factor, place: str, values: Tensor, evidence: Tensor, lengths: Tensor
) -> Change:
    table, (batch, positions, _) = factor.table, evidence.shape
    given = table if isinstance(table, GivenTable) else None
    own = list(given.source.shape) if given else [parts.sizes[node] for node, _ in factor.scope]
    # A table that reads only the past also stands once after the last position.
    fewer = factor.reach - all(lag for _, lag in factor.scope)
    forms = [own, [batch, *own]]
    if parts.structure.repeat and len(own) == len(factor.scope):
        forms.append([batch, max(0, positions - fewer), *own])
    shape, leading = list(values.shape), values.ndim - len(own)
    if leading > 0 and shape[0] == 1:
        values = values.expand(batch, *shape[1:])
    if list(values.shape) not in forms:
        raise Error(f"{place} must have shape {' or '.join(map(str, forms))}, not {shape}")
    if values.is_cpu and values.numel() and not values.numpy(force=True).max() < math.inf:
        if leading == 2:
            unread = torch.arange(shape[1]) >= lengths[:, None] - fewer
            values = values.masked_fill(unread.view(*unread.shape, *[1] * len(own)), 0)
        if not (values < math.inf).all():
            raise Error(f"{place} holds NaN or infinity; only minus infinity is allowed")
    return Change(given.oriented(values) if given else values, leading)
