"""Compile kernels once, keep them on disk where that is possible, and run them on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numba
import torch

_WORK_WORTH_A_THREAD, _WORK_WORTH_A_SHARE = 1 << 20, 1 << 24
_MOST_SHARES = 4  # for each thread, so that one that starts late, or is slowed, does less


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at first call. Kernels release the interpreter lock, so threads run them at once."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that allocates nothing, and so can skip reference counting."""
    options: dict[str, Any] = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    return numba.njit(**options)(function)


def in_threads(run: Callable[[int, int], None], items: int, work: int, threads: int) -> None:
    """Call `run(first, last)` on shares of `range(items)`; `work` counts operations in all."""
    busy = min(threads, items, work // _WORK_WORTH_A_THREAD)
    if busy < 2:
        return run(0, items)
    count = busy * min(_MOST_SHARES, items // busy, 1 + work // busy // _WORK_WORTH_A_SHARE)
    shares = iter(list(pairwise(items * share // count for share in range(count + 1))))

    def take_shares() -> None:
        for share in shares:
            run(*share)

    helpers = [_pool(threads).submit(take_shares) for _ in range(busy - 1)]
    take_shares()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return None


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1)


def _after_fork() -> None:
    """Threads do not survive a fork, and torch's OpenMP would wait for its own for ever."""
    _pool.cache_clear()
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
