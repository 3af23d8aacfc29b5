"""Time and peak memory of a call or a command, and the rows of the report."""

import ctypes
import gc
import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
device = "cpu"  # the command sets it


class Run(NamedTuple):
    seconds: float
    megabytes: float
    answer: Any = None

    def scaled(self, factor):
        """For a slow peer that was given only a share of the items."""
        return self._replace(seconds=self.seconds * factor)


class Row(NamedTuple):
    work: str
    ours: Run
    peer: str = ""
    theirs: Run | None = None
    note: str = ""


def placed(value):
    """A model or a tensor on the benchmark's device."""
    return value.to(device)


def host(tensor):
    """Reading a result also waits for the device."""
    return tensor.numpy(force=True)


def timed(call, budget=1.0):
    """The best time of the runs that fit in `budget` seconds, and the memory that one adds."""
    call()  # compiles, and fills caches
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times, peak = _status("VmRSS"), [], None
    # CPU time leaves out what other programs take, but says nothing of threads or a device.
    alone = torch.get_num_threads() == 1 and device == "cpu"
    clock = time.process_time if alone else time.perf_counter
    while len(times) < 2 or sum(times) < budget:
        start = clock()
        answer = call()
        times.append(clock() - start)
        peak = peak or _status("VmHWM")
    return Run(min(times), peak - before, answer)


def command(*arguments, runs=5):
    """The best time and the peak memory of a whole process, on as many threads as this one."""
    threads = str(torch.get_num_threads())
    environment = os.environ | {"OMP_NUM_THREADS": threads, "OMP_THREAD_LIMIT": threads}
    results = []
    for _ in range(runs):
        start, peak = time.perf_counter(), 0
        with subprocess.Popen(
            list(map(str, arguments)),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
        ) as process:
            while process.poll() is None:
                peak = max(peak, _status("VmHWM", process.pid))
                time.sleep(0.01)
        if process.returncode:
            raise SystemExit(f"{arguments} failed")
        results.append(Run(time.perf_counter() - start, peak))
    return min(results)


def agree(work, same):
    if not same:
        raise SystemExit(f"{work}: the answers differ")


def _status(field, process="self"):
    """In megabytes. Only Linux tells."""
    with suppress(OSError):
        for line in Path(f"/proc/{process}/status").read_text().splitlines():
            if line.startswith(field):
                return int(line.split()[1]) / 1024
    return float("nan")
