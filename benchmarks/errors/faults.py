"""The fault matrix: every input against every kind of fault, and clean flights for false alarms."""

from collections.abc import Iterator
from multiprocessing import Pool

import numpy as np

from benchmarks.common import figure, table
from harness.flights.lies import FAULTS, FLIGHTS, Outcome, flown

SEEDS = 5


def run() -> Iterator[str]:
    header = [
        "Input",
        "Fault",
        "Within 3σ",
        "Final error",
        "Its sigma",
        "Named after",
        "Also named",
    ]
    with Pool() as pool:
        for scenario in FLIGHTS:
            rows = []
            for fault in (each for each in FAULTS if each.applies_to(scenario)):
                outcomes = pool.starmap(
                    flown, [(scenario, fault, seed) for seed in range(SEEDS)], 1
                )
                rows.append(
                    [
                        fault.of,
                        fault.label + ", from the start" * (not fault.start_s),
                        *cells(outcomes),
                    ]
                )
            yield table(f"`{scenario}`", header, rows)


def cells(outcomes: list[Outcome]) -> list[str]:
    inside, final, sigma, noticed, blamed = zip(*outcomes, strict=True)
    times = [each for each in noticed if np.isfinite(each)]
    named = f"{np.median(times):.1f} s" if times else "never"
    return [
        f"{np.mean(inside):.0%}",
        *(f"{figure(np.sqrt(np.mean(np.square(each))))} m" for each in (final, sigma)),
        named + f" ({len(times)} of {len(noticed)})" * (0 < len(times) < len(noticed)),
        ", ".join(sorted(set().union(*blamed))),
    ]
