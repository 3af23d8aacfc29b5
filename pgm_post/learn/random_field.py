"""Maximum-likelihood potentials for an undirected graph, by iterative proportional fitting."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch

from pgm_post.engine.elimination import Elimination
from pgm_post.engine.plan import Plan
from pgm_post.engine.semirings import marginals_of

_SWEEPS = 200
_TOLERANCE = 1e-5


def fit_field(
    plan: Plan,
    targets: Sequence[np.ndarray],
    fixed: Sequence[np.ndarray],
    start: Sequence[np.ndarray] | None = None,
    sweeps: int = _SWEEPS,
) -> list[np.ndarray]:
    """Tables under which the plan's first factors have the `targets` as their marginals.

    That is where the likelihood peaks. The plan's other factors keep their `fixed` tables.
    """
    tables = [torch.tensor(table) for table in (*(start or map(np.zeros_like, targets)), *fixed)]
    no_evidence = torch.zeros(1, sum(plan.sizes), dtype=torch.float64)

    def marginal(index: int) -> torch.Tensor:
        def log_partition(table: torch.Tensor) -> torch.Tensor:
            trial = [*tables[:index], table, *tables[index + 1 :]]
            return Elimination(plan, trial).log_partition(no_evidence)

        return marginals_of(log_partition, tables[index])

    for _ in range(sweeps):
        gap = 0.0
        for index, target in enumerate(map(torch.from_numpy, targets)):
            current = marginal(index)
            gap = max(gap, float((target - current).abs().max()))
            tables[index] = tables[index] + torch.where(current > 0, (target / current).log(), 0)
        if gap < _TOLERANCE:
            break
    if gap > 100 * _TOLERANCE and sweeps == _SWEEPS:
        warnings.warn(
            f"the field's marginals still differ from the data's by up to {gap:.2g}", stacklevel=2
        )
    return [table.numpy() for table in tables[: len(targets)]]
