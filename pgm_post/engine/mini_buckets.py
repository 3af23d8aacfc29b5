"""Weighted mini-buckets (Liu and Ihler, 2011): elimination that never builds a large table.

A bucket that would be too large is split into clusters, each of which eliminates its own copy of
the variable. By Hölder's inequality the total is an upper bound, whatever scores are shifted
between the clusters of a bucket. Shifts that make the copies agree tighten it.

Every table here has the batch as its last axis, of size 1 where the items share the table.
"""

import math
import random
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from pgm_post.engine.semirings import SUM, finite

Scope = tuple[int, ...]

_DEAD_END = -1e4


class Cluster(NamedTuple):
    """`axes` starts with the variable to eliminate. `children` send it their messages."""

    axes: Scope
    factors: list[int]
    children: list[int]


class Split:
    """The clusters of each variable in `order`, of at most `limit` entries or one factor."""

    def __init__(
        self, sizes: Sequence[int], scopes: Sequence[Scope], order: Sequence[int], limit: float
    ) -> None:
        self.sizes, self.scopes = sizes, scopes
        self.clusters: list[Cluster] = []
        self.buckets: dict[int, list[int]] = {}
        turn = {variable: at for at, variable in enumerate(order)}.__getitem__
        waiting: dict[int, list[tuple[Scope, bool, int]]] = {variable: [] for variable in order}
        for factor, scope in enumerate(scopes):
            if scope:
                waiting[min(scope, key=turn)].append((scope, False, factor))
        for variable in order:
            groups: list[tuple[set[int], list[int], list[int]]] = []
            for scope, sent, index in sorted(waiting[variable], key=lambda x: -self.entries(x[0])):
                growth = [self.entries({*scope} - group[0]) for group in groups]
                fits = [
                    at
                    for at, more in enumerate(growth)
                    if more == 1 or more * self.entries(groups[at][0]) <= limit
                ]
                if not fits:
                    groups.append((set(), [], []))
                members, factors, children = groups[min(fits, key=growth.__getitem__, default=-1)]
                members.update(scope)
                (children if sent else factors).append(index)
            self.buckets[variable] = [len(self.clusters) + at for at in range(len(groups))]
            for members, factors, children in groups:
                axes = tuple(sorted(members, key=turn))
                if axes[1:]:
                    waiting[axes[1]].append((axes[1:], True, len(self.clusters)))
                self.clusters.append(Cluster(axes, factors, children))
        self.exact = len(self.clusters) == len(order)
        self.total = sum(self.entries(cluster.axes) for cluster in self.clusters)

    def entries(self, variables: Sequence[int] | set[int]) -> int:
        return math.prod(map(self.sizes.__getitem__, variables))

    def aligned(self, table: Tensor, scope: Scope, axes: Scope) -> Tensor:
        """`table`, whose `scope` is in the order of `axes`, ready to broadcast along them."""
        return table.reshape(*(self.sizes[axis] if axis in scope else 1 for axis in axes), -1)


class MiniBuckets:
    """Passes over a split. Each variable has a temperature: 1 sums over it, and 0 maximises."""

    def __init__(
        self, split: Split, tables: Sequence[Tensor], shifts: dict[tuple[int, int], Tensor]
    ) -> None:
        self.split, self._shifts = split, shifts
        self._constant = [t for t, scope in zip(tables, split.scopes, strict=True) if not scope]
        self._own: list[list[Tensor]] = []
        for axes, factors, _ in split.clusters:
            parts = []
            for factor in factors:
                scope = split.scopes[factor]
                order = sorted(range(len(scope)), key=lambda at: axes.index(scope[at]))
                parts.append(split.aligned(tables[factor].permute(*order, -1), scope, axes))
            self._own.append([_added(parts)] if parts else [])
        self._back: dict[int, Tensor] = {}
        self._joined: dict[int, Tensor] = {}
        self._sent: dict[int, Tensor] = {}

    def forward(self, temperatures: Sequence[float], match: bool = False) -> Tensor:
        """The bound [batch]. With `match`, each bucket's copies first move towards agreement."""
        split, peaks = self.split, list(self._constant)
        messages: dict[int, Tensor] = {}
        for variable, bucket in split.buckets.items():
            weight = temperatures[variable] / len(bucket)
            for at in bucket:
                axes, _, children = split.clusters[at]
                sent = (
                    split.aligned(messages.pop(child), split.clusters[child].axes[1:], axes)
                    for child in children
                )
                shifts = (self._shifts.get((at, other)) for other in bucket)
                self._joined[at] = _added(
                    [*self._own[at], *sent, *(shift for shift in shifts if shift is not None)]
                )
            for other in bucket[1:] if match else ():
                self._match(bucket[0], other, weight)
            for at in bucket:
                self._sent[at] = message = _reduced(self._joined[at], (0,), weight)[0]
                if message.ndim > 1:
                    peak = finite(message.flatten(end_dim=-2).amax(0))
                    messages[at], message = message - peak, peak
                peaks.append(message)
        return torch.stack(torch.broadcast_tensors(*peaks)).sum(0, dtype=torch.float64)

    def backward(self, temperatures: Sequence[float]) -> None:
        """Tell each cluster what the later ones make of its message. No temperature may be 0."""
        split = self.split
        weights = {v: temperatures[v] / len(bucket) for v, bucket in split.buckets.items()}
        for at, (axes, _, children) in reversed(list(enumerate(split.clusters))):
            belief, weight = self._belief(at), weights[axes[0]]
            for child in children:
                first, *scope = split.clusters[child].axes
                others = [axis for axis, member in enumerate(axes) if member not in scope]
                sent = self._sent[child]
                shares = _reduced(belief, others, weight).reshape(*sent.shape[:-1], -1)
                shares = shares - finite(shares.flatten(end_dim=-2).amax(0))
                back = shares.mul_(weights[first] / weight) - sent
                self._back[child] = back.nan_to_num_(-math.inf, neginf=-math.inf)

    def search(self, states: Tensor, order: Sequence[int], width: int, top: int) -> Tensor:
        """Fill in `states` [variable, batch] along `order`: the `top` best of a beam, last axis.

        The last forward pass says what each choice loses of the bound. In a beam wider than `top`,
        only the best of the assignments that have the same future stays.
        """
        split, batch, device = self.split, states.shape[1], states.device
        item = torch.arange(batch, device=device)[:, None]
        last = {m: v for v in order for at in split.buckets[v] for m in split.clusters[at].axes}
        salt = random.Random(0)
        salts = {variable: salt.getrandbits(40) for variable in order}
        scores, keys = torch.zeros(batch, 1, device=device), torch.zeros_like(item)
        live, columns = list[int](), item.new_zeros(batch, 1, 0, dtype=torch.int32)
        trail = []
        for variable in order:
            losses, needed = [], dict[int, Tensor]()
            for at in split.buckets[variable]:
                joined, (_, *scope) = self._joined[at], split.clusters[at].axes
                needed |= {member: columns[..., live.index(member)] for member in scope}
                cell = (*map(needed.__getitem__, scope), item * (joined.shape[-1] > 1))
                loss = joined.movedim(0, -1)[cell] - self._sent[at][cell][..., None]
                losses.append(loss.nan_to_num_(_DEAD_END, neginf=_DEAD_END))
            totals, size = (scores[..., None] + _added(losses)).flatten(1), split.sizes[variable]
            done = [member for member in needed if last[member] == variable]
            if width > top:
                for member in done:
                    keys = keys - needed[member].long() * salts[member]
                own = torch.arange(size, device=device) * (last[variable] != variable)
                keys = (keys[..., None] + own * salts[variable]).flatten(1)
                if (done or last[variable] == variable) and totals.shape[1] > top:
                    totals = totals.masked_fill(repeated(keys, totals), -math.inf)
            scores, chosen = totals.topk(min(width, totals.shape[1]), sorted=False)
            parent, choice = chosen // size, chosen % size
            trail.append((variable, parent.int(), choice.int()))
            keys = keys.gather(1, chosen) if width > top else keys
            kept = [at for at, member in enumerate(live) if member not in done]
            live = [*(live[at] for at in kept), *[variable] * (last[variable] != variable)]
            columns = (columns[..., kept] if done else columns)[item, parent]
            columns = torch.cat([columns, trail[-1][2][..., None]], 2)[..., : len(live)]
        rank = scores.topk(min(top, scores.shape[1])).indices
        states = states[..., None].repeat(1, 1, rank.shape[1])
        for variable, parent, choice in reversed(trail):
            states[variable], rank = choice.gather(1, rank), parent.gather(1, rank).long()
        return states

    def _belief(self, at: int) -> Tensor:
        return self._joined[at] + self._back[at] if at in self._back else self._joined[at]

    def _match(self, one: int, other: int, weight: float) -> None:
        """Shift scores between two clusters until they agree on the variables that they share."""
        split, beliefs = self.split, {}
        shared = tuple({*split.clusters[one].axes} & {*split.clusters[other].axes})
        for at in (one, other):
            others = [n for n, axis in enumerate(split.clusters[at].axes) if axis not in shared]
            belief = _reduced(self._belief(at), others, weight).flatten(end_dim=-2)
            beliefs[at] = belief - finite(belief.amax(0))
        for at, partner in ((one, other), (other, one)):
            # What is impossible for one is impossible for both.
            shift = ((beliefs[partner] - beliefs[at]) / 2).nan_to_num_(*[-math.inf] * 3)
            shift = split.aligned(shift, shared, split.clusters[at].axes)
            self._shifts[at, partner] = self._shifts.get((at, partner), 0) + shift
            self._joined[at] = self._joined[at] + shift


def repeated(keys: Tensor, scores: Tensor) -> Tensor:
    """Which of [batch, n] have the key of a better one."""
    keys, order = keys.sort(dim=1)
    group = (keys.diff(dim=1, prepend=keys[:, :1]) != 0).cumsum(1)
    own, place = scores.gather(1, order), torch.arange(keys.shape[1], device=keys.device)
    best = own.scatter_reduce(1, group, own, "amax", include_self=False).gather(1, group)
    winner = torch.zeros_like(group).scatter_reduce_(1, group, place * (own == best), "amax")
    return torch.empty_like(keys, dtype=torch.bool).scatter_(
        1, order, winner.gather(1, group) != place
    )


def _added(tables: Sequence[Tensor]) -> Tensor:
    return reduce(torch.add, sorted(tables, key=Tensor.numel))


def _reduced(table: Tensor, axes: Sequence[int], weight: float) -> Tensor:
    """weight · log Σ exp(table / weight), which at 0 is the maximum. The axes stay, of size 1."""
    if not axes:
        return table
    if not weight:
        return table.amax(tuple(axes), keepdim=True)
    if table.requires_grad:
        return SUM.reduce(table / weight)[None] * weight
    peak = table.amax(tuple(axes), keepdim=True)
    # exp is slow where it underflows.
    shares = (table - finite(peak)).div_(weight).clamp_(min=-80).exp_()
    return shares.sum(tuple(axes), keepdim=True).log_().mul_(weight).add_(peak)
