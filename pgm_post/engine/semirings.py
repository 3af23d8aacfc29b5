"""Max and sum over log scores, and the walk back that turns a max pass into the k best."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor


class Best(NamedTuple):
    """`states` [batch, top, position] and `scores` [batch, top], best first.

    A rank that does not exist scores minus infinity. Its states, like those past an item's
    length, are -1.
    """

    states: Tensor
    scores: Tensor

    @property
    def bound(self) -> Tensor:
        """[batch]: a score that no reading exceeds. Exact inference reaches it."""
        return self.ceiling if isinstance(self, _Bounded) else self.scores[:, 0]

    def under(self, bound: Tensor) -> "Best":
        best = _Bounded(*self)
        best.ceiling = bound
        return best


class _Bounded(Best):
    """Still a pair, so that it unpacks."""

    ceiling: Tensor


class Semiring(NamedTuple):
    """`reduce(scores)` drops axis 0; `scatter(scores, groups, count)` reduces rows by group."""

    reduce: Callable[[Tensor], Tensor]
    scatter: Callable[[Tensor, Tensor, int], Tensor]


def finite(peak: Tensor) -> Tensor:
    """A shift that is safe to subtract: 0 where everything is impossible."""
    return peak.detach().nan_to_num(neginf=0.0)


def log_ratio(part: Tensor, whole: Tensor) -> Tensor:
    """part - whole. An impossible part has no gradient, and makes no NaN."""
    return (part - whole).masked_fill(part == -math.inf, -math.inf)


def _log(total: Tensor) -> Tensor:
    """A logarithm whose gradient at 0 is 0, so that an impossible item spreads no NaN."""
    empty = total == 0
    return total.masked_fill(empty, 1).log().masked_fill(empty, -math.inf)


def _reduce_sum(scores: Tensor) -> Tensor:
    shift = finite(scores.amax(0))
    return _log((scores - shift).exp_().sum(0)) + shift


def _scatter_max(scores: Tensor, groups: Tensor, count: int) -> Tensor:
    peaks = scores.new_full((count, scores.shape[1]), -math.inf)
    return peaks.scatter_reduce(0, groups[:, None].expand_as(scores), scores, "amax")


def _scatter_sum(scores: Tensor, groups: Tensor, count: int) -> Tensor:
    shift = finite(_scatter_max(scores.detach(), groups, count))
    shares = (scores - shift[groups]).exp_()
    return _log(torch.zeros_like(shift).index_add(0, groups, shares)) + shift


MAX = Semiring(lambda scores: scores.amax(0), _scatter_max)
SUM = Semiring(_reduce_sum, _scatter_sum)


def marginals_of(
    log_partition: Callable[[Tensor], Tensor], evidence: Tensor, differentiable: bool = False
) -> Tensor:
    """Marginals are the gradient of the log partition. An impossible item gets zeros."""
    with torch.inference_mode(False), torch.enable_grad():
        if not (differentiable and evidence.requires_grad):
            evidence = evidence.detach().clone().requires_grad_()
        totals = log_partition(evidence)
        possible = (totals > -math.inf).to(totals.dtype)
        return torch.autograd.grad(totals, evidence, possible, create_graph=differentiable)[0]


# From the gradient of the totals, that of each input; or None where a kernel cannot vouch for it.
Backward = Callable[[Tensor], Sequence[Tensor | None] | None]


class KernelSum(torch.autograd.Function):
    """Totals and their gradient from a kernel. Higher derivatives go through `plain` torch."""

    @staticmethod
    def forward(
        context: Any,
        kernel: Callable[[], tuple[Tensor, Backward]],
        plain: Callable[..., Tensor],
        *inputs: Tensor,
    ) -> Tensor:
        totals, context.backward_kernel = kernel()
        context.plain = plain
        context.save_for_backward(*inputs)
        return totals.clone()

    @staticmethod
    def backward(context: Any, *weights: Tensor) -> tuple[Tensor | None, ...]:
        inputs, higher = context.saved_tensors, torch.is_grad_enabled()
        if higher or (gradients := context.backward_kernel(*weights)) is None:
            with torch.enable_grad():
                # Views keep apart the shares of inputs that were made from one another.
                inputs = [one.view_as(one) for one in inputs]
                totals, wanted = context.plain(*inputs), [t for t in inputs if t.requires_grad]
                weight = weights[0].masked_fill(totals == -math.inf, 0)
                found = iter(
                    torch.autograd.grad(
                        totals, wanted, weight, create_graph=higher, allow_unused=True
                    )
                )
            gradients = [next(found) if one.requires_grad else None for one in inputs]
        return None, None, *gradients


class Beam:
    """The k best partial assignments, built backwards from the end of a max pass.

    The pass gives every partial assignment the score of its best completion, so keeping k of
    them at each step loses none of the k best.
    """

    def __init__(self, best: Tensor, top: int) -> None:
        self.scores = torch.cat([best[:, None], best.new_full((len(best), top - 1), -math.inf)], 1)
        self._choices: list[Tensor] = []
        self._parents: list[Tensor] = []

    def extend(self, options: Tensor, labels: Tensor | None = None) -> Tensor:
        """Choose among `options` [batch, top, option]: the option's number, or its label."""
        top, count = self.scores.shape[1], options.shape[2]
        regret = options - options.amax(2, keepdim=True)
        if top == 1:
            # The first option without regret. This takes a third of the time of `argmax`.
            order = torch.arange(0, -count, -1, dtype=options.dtype, device=options.device)
            choice = ranked = order.add(regret.sign_(), alpha=count).amax(2).neg_().long()
        else:
            totals = self.scores[..., None] + regret.nan_to_num_(-math.inf, neginf=-math.inf)
            # A stable sort settles ties the same way for every k.
            scores, ranked = totals.flatten(1).sort(descending=True, stable=True)
            self.scores, ranked = scores[:, :top], ranked[:, :top]
            self._parents.append(ranked // count)
            choice = ranked % count
        self._choices.append(choice if labels is None else labels.flatten(1).gather(1, ranked))
        return self._choices[-1]

    def inherited(self, values: Tensor) -> Tensor:
        """From a value [batch, top] for each survivor of the step before, one for each of this."""
        return values.gather(1, self._parents[-1]) if self._parents else values

    def result(self) -> Best:
        """Each survivor's choices, the last one made first."""
        batch, top = self.scores.shape
        rank = torch.arange(top, device=self.scores.device).expand(batch, top)
        columns = self._choices[::-1]
        for step, parent in enumerate(reversed(self._parents)):
            columns[step], rank = columns[step].gather(1, rank), parent.gather(1, rank)
        paths = torch.stack(columns, 2) if columns else rank.new_empty((batch, top, 0))
        return Best(paths.masked_fill_((self.scores == -math.inf)[..., None], -1), self.scores)


Walker = Callable[[Tensor, int], Beam]


class Draws(Beam):
    """Independent samples, drawn backwards from the end of a sum pass."""

    def __init__(self, totals: Tensor, top: int, generator: torch.Generator | None) -> None:
        super().__init__(totals, top)
        self.scores, self.generator = totals[:, None].expand(-1, top), generator

    def extend(self, options: Tensor, labels: Tensor | None = None) -> Tensor:
        device = self.generator.device if self.generator else options.device
        chance = torch.rand(options.shape, generator=self.generator, device=device).to(options)
        gumbel = -(-chance.clamp_(min=1e-30).log_()).log_()
        choice = (options - finite(options.amax(2, keepdim=True)) + gumbel).argmax(2)
        self._choices.append(
            choice if labels is None else labels.gather(2, choice[..., None])[..., 0]
        )
        return self._choices[-1]
