"""Split a batch to fit the cache or the memory budget, and decide whether a kernel may run it."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from pgm_post.engine.semirings import Best

Result = TypeVar("Result", Tensor, Best)

MEMORY = 1 << 30
_CACHE = 1 << 21
_VECTOR_WORTH = 32


def fusable(*tensors: Tensor) -> bool:
    """Kernels serve plain CPU tensors."""
    return all(type(tensor) in (Tensor, torch.nn.Parameter) and tensor.is_cpu for tensor in tensors)


def tracked(*tensors: Tensor) -> bool:
    """Whether a result of these will need a gradient."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def widest_float(device: torch.device) -> torch.dtype:
    try:
        return torch.empty(0, dtype=torch.float64, device=device).dtype
    except (RuntimeError, TypeError):  # as on Apple's MPS
        return torch.float32


def chunk_size(evidence: Tensor, working: int, kept: int, memory: int) -> int:
    """Items per chunk, given the entries per item of the largest temporary and of all messages."""
    size = memory // (evidence.element_size() * (3 * working + kept + 1))
    if evidence.is_cpu:
        size = min(size, max(_VECTOR_WORTH, _CACHE // (evidence.element_size() * working + 1)))
    return max(1, size)


def is_out_of_memory(error: RuntimeError) -> bool:
    """Apple's MPS says so only in words."""
    return isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error)


def in_chunks(run: Callable[..., Result], size: int, *batch: Any) -> Result:
    """`run` on chunks of at most `size` items, halved whenever the device runs out of memory."""
    results: list[Result] = []
    done = 0
    while done < len(batch[0]) or not results:
        try:
            results.append(run(*(tensor[done : done + size] for tensor in batch)))
            done += size
        except RuntimeError as error:
            size = min(size, len(batch[0]) - done) // 2
            if not size or not is_out_of_memory(error):
                raise
    if len(results) == 1:
        return results[0]
    if isinstance(results[0], Best):
        whole = Best(*map(torch.cat, zip(*results, strict=True)))
        return whole.under(torch.cat([best.bound for best in results]))
    return torch.cat(results)
