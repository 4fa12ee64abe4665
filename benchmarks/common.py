"""Timing and tables that all benchmarks share."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.pool import Pool
from typing import Any

import cv2


def seeds(usual: int) -> int:
    """SEEDS in the environment caps every count of seeds, for a machine that has no hours."""
    return min(usual, int(os.environ.get("SEEDS") or usual))


def timed(work: Callable[[], Any], budget_s: float = 1.0, most: int = 31) -> tuple[float, Any]:
    """The median time of as many runs as fit in the budget, and the last result."""
    times: list[float] = []
    while not times or (sum(times) < budget_s and len(times) < most):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), result


def in_child(work: Callable[[], Any], cap_s: float) -> Any:
    """Run in a process of its own; None if it takes longer than the cap."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    result = receiver.recv() if receiver.poll(cap_s) else None
    child.kill()
    child.join()
    return result


def pool_of_cores() -> Pool:
    return Pool(initializer=cv2.setNumThreads, initargs=(1,))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in lines)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
