"""The expectation step among fixed positions: sum over the values that a row lacks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgm_post.engine.elimination import Elimination
from pgm_post.engine.plan import Plan, make_plan
from pgm_post.learn.columns import MISSING


class _Group(NamedTuple):
    """Rows that lack the same columns. The engine sees the `variables`, and the `joint` factors."""

    rows: Tensor
    weights: Tensor
    factors: list[int]
    joint: list[int]
    variables: list[int]
    plan: Plan


class IncompleteRows:
    """Weighted `rows` [example, column] of states, under factors whose `scopes` name columns.

    The first `conditionals` factors sum to 1 over their last axis.
    """

    def __init__(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        sizes: Sequence[int],
        scopes: Sequence[tuple[int, ...]],
        conditionals: int,
        memory: int,
    ) -> None:
        self.sizes, self.scopes, self.memory = sizes, scopes, memory
        self.conditionals = conditionals
        rows, row = np.unique(rows, axis=0, return_inverse=True)
        weights = np.bincount(row.ravel(), weights)
        patterns, pattern = np.unique(rows == MISSING, axis=0, return_inverse=True)
        chosen = (pattern.ravel() == number for number in range(len(patterns)))
        self._groups = [group for at in chosen for group in self._grouped(rows[at], weights[at])]
        (self._nothing,) = self._grouped(np.full((1, len(sizes)), MISSING), np.ones(1))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def expect(self, values: Sequence[np.ndarray]) -> tuple[list[np.ndarray], float, float]:
        """Each table's expected counts, a row's mean log likelihood, and the impossible weight.

        The counts are the gradient of the rows' log scores.
        """
        tables = [torch.tensor(table, dtype=torch.float64, requires_grad=True) for table in values]
        for table in tables:
            table.grad = torch.zeros_like(table)
        total = possible = impossible = 0.0
        for group in self._groups:
            scores = self._log_scores(group, tables)
            weights = group.weights * scores.isfinite()
            if scores.requires_grad:
                (scores @ group.weights).backward()
            total += float(scores.detach().nan_to_num(neginf=0) @ weights)
            possible += float(weights.sum())
            impossible += float((group.weights - weights).sum())
        everything = float(self._log_scores(self._nothing, tables).detach())
        likelihood = total / possible - everything if possible else -np.inf
        return [np.asarray(table.grad) for table in tables], likelihood, impossible

    def _grouped(self, rows: np.ndarray, weights: np.ndarray) -> Iterator[_Group]:
        lacking = set(np.flatnonzero(rows[0] == MISSING).tolist())
        factors = list(range(len(self.scopes)))
        # A row says nothing about a missing value on which nothing else depends.
        while barren := [
            factor
            for factor in factors
            if factor < self.conditionals
            and (child := self.scopes[factor][-1]) in lacking
            and sum(child in self.scopes[other] for other in factors) == 1
        ]:
            factors = [factor for factor in factors if factor not in barren]
            lacking -= {self.scopes[factor][-1] for factor in barren}
        joint = [factor for factor in factors if len(lacking.intersection(self.scopes[factor])) > 1]
        variables = sorted(lacking.union(*(self.scopes[factor] for factor in joint)))
        plan = make_plan(
            list(map(str, variables)),
            [self.sizes[column] for column in variables],
            [tuple(map(variables.index, self.scopes[factor])) for factor in joint],
        )
        step = max(1, self.memory // (64 * plan.operations + 64))
        for at in range(0, len(rows), step):
            part = (torch.from_numpy(array[at : at + step]) for array in (rows, weights))
            yield _Group(next(part), next(part), factors, joint, variables, plan)

    def _log_scores(self, group: _Group, tables: Sequence[Tensor]) -> Tensor:
        """A factor with one open value is evidence on it, so known values seldom cost anything."""
        rows = group.rows
        scores = torch.zeros(len(rows), dtype=torch.float64)
        evidence = {}
        for column in group.variables:
            given = rows[:, column, None]
            allowed = (given == MISSING) | (given == torch.arange(self.sizes[column]))
            evidence[column] = allowed.double().log()
        for factor in sorted({*group.factors} - {*group.joint}):
            scope, table = self.scopes[factor], tables[factor]
            known = tuple(rows[:, column] for column in scope if rows[0, column] != MISSING)
            if len(known) == len(scope):
                scores = scores + table[known]
            else:
                axis = int(rows[0, list(scope)].argmin())
                evidence[scope[axis]] = evidence[scope[axis]] + table.movedim(axis, -1)[known]
        if not evidence:
            return scores
        engine = Elimination(group.plan, [tables[factor] for factor in group.joint], self.memory)
        return scores + engine.log_partition(torch.cat(list(evidence.values()), 1))
