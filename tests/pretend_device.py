"""A device named "pretend", whose tensors compute on the CPU but are no CPU tensors to the package.

It fails an operator that mixes devices, and counts operators, reads by the host and its own time.
On cue it refuses float64, as Apple's MPS does, or runs out of memory.
"""

import math
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import torch

from pgm_post.engine.semirings import Best
from pgm_post.model import Model

aten = torch.ops.aten
_CPU, DEVICE = torch.device("cpu"), "pretend:0"
_READS = {aten._local_scalar_dense, aten.is_nonzero, aten.item, aten.nonzero, aten.equal}
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}


@dataclass
class Meter:
    """`largest` is the most bytes that one tensor may take."""

    float64: bool = True
    largest: float = math.inf
    calls: int = 0
    syncs: int = 0
    refusals: int = 0
    seconds: float = 0.0  # in the operators themselves
    overhead: float = 0.0  # of pretending


meter = Meter()


class Pretend(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        if values.dtype == torch.float64 and not meter.float64:
            raise TypeError("the device has no float64")
        if values.untyped_storage().nbytes() > meter.largest:
            meter.refusals += 1
            raise torch.OutOfMemoryError("the device is out of memory")
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = torch.Tensor._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=torch.device(DEVICE), **layout
        )
        tensor.held = values
        return tensor

    def __repr__(self):
        return f"Pretend({self.held})"

    def numpy(self, *, force=False):
        assert force, "a device's tensor has no numpy view"
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        began, kind, given, strangers = time.perf_counter(), operator.overloadpacket, {}, []

        def unwrapped(value):
            if isinstance(value, Pretend):
                given[id(value.held)] = value
                return value.held
            if isinstance(value, torch.Tensor) and value.ndim:
                strangers.append(value)
            elif isinstance(value, list | tuple):
                return [*map(unwrapped, value)]
            return _CPU if isinstance(value, torch.device) else value

        def wrapped(value):
            if isinstance(value, torch.Tensor):
                return given[id(value)] if id(value) in given else cls(value)
            return type(value)(map(wrapped, value)) if isinstance(value, list | tuple) else value

        kwargs = kwargs or {}
        leaves = _CPU in (kwargs.get("device"), *(a for a in args if isinstance(a, torch.device)))
        leaves |= kind is aten.copy_ and args[0].is_cpu
        args, kwargs = unwrapped(args), {name: unwrapped(one) for name, one in kwargs.items()}
        indices = [index for index in args[1] if index is not None] if kind in _INDEXING else []
        # A device takes copies and indices from the host, and nothing else.
        mixed = set(map(id, strangers)) - set(map(id, indices))
        assert not mixed or kind is aten.copy_, f"{operator} mixes devices"
        meter.calls += 1
        meter.syncs += leaves or kind in _READS or any(i.dtype == torch.bool for i in indices)
        start = time.perf_counter()
        result = operator(*args, **kwargs)
        seconds = time.perf_counter() - start
        result = result if leaves else wrapped(result)
        meter.seconds += seconds
        meter.overhead += time.perf_counter() - began - seconds
        return result


def _make(operator, *args, **kwargs):
    return Pretend.__torch_dispatch__(operator, (), args, kwargs)


@cache
def register():
    """Call it before autograd's first use, which fixes the devices that autograd knows."""
    torch.utils.backend_registration._setup_privateuseone_for_python_backend("pretend")
    library = torch.library.Library("aten", "IMPL")
    arange = aten.arange.default, aten.arange.start, aten.arange.start_step
    for operator in (aten.empty.memory_format, aten.empty_strided.default, *arange):
        library.impl(operator, partial(_make, operator), "PrivateUse1")
    # `torch.tensor(..., device=...)` copies without asking the subclass.
    library.impl("_copy_from", lambda source, to, *_: (to.held.copy_(source), to)[1], "PrivateUse1")
    return library


@contextmanager
def pretending(**cues):
    """Make the device available, and give a new `Meter` with these cues."""
    global meter
    register()
    before, meter = meter, Meter(**cues)
    try:
        with torch.autograd.set_multithreading_enabled(False):
            yield meter
    finally:
        meter = before


def serving_the_host(monkeypatch):
    """Start each model on the device, and bring its tensors back for a test to look at."""
    start, ask = Model.__init__, Model._ask

    def fetched(*arguments):
        answer = ask(*arguments)
        if isinstance(answer, Best):
            return Best(answer.states.cpu(), answer.scores.cpu()).under(answer.bound.cpu())
        return answer.cpu()

    device = torch.device(DEVICE)
    monkeypatch.setattr(Model, "__init__", lambda model, parts, _=None: start(model, parts, device))
    monkeypatch.setattr(Model, "_ask", fetched)
