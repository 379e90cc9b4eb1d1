#!/usr/bin/env python3
"""How often the paired intervals of `--baseline` hold the right difference."""

import argparse
import json
import os
import shlex
import statistics
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from harness import ROOT, binaries, build, parse_options, print_table


@dataclass(frozen=True)
class Case:
    """A parameter with its value at the baseline and at the other point. `solve` has the truth."""

    name: str
    net: str
    measure: str
    parameter: str
    values: tuple[float, float]
    until: str
    effort: str


CASES = [
    Case(
        "central server, 4 or 5 jobs",
        "nets/central-server.ppn",
        "cpu_wait",
        "jobs",
        (4, 5),
        "",
        "--steady cpu_wait --precision 0.1",
    ),
    Case(
        "kanban line, 1 or 2 cards",
        "nets/kanban.ppn",
        "throughput",
        "cards",
        (1, 2),
        "",
        "--steady throughput --precision 0.1",
    ),
    Case(
        "kanban line up to time 20, 10 replications",
        "nets/kanban.ppn",
        "throughput",
        "cards",
        (1, 2),
        "--until 20",
        "--replications 10",
    ),
    Case(
        "central server up to time 20, 500 replications",
        "nets/central-server.ppn",
        "cpu_throughput",
        "jobs",
        (4, 5),
        "--until 20",
        "--replications 500",
    ),
    Case(
        "failures of a part, which differ in 2 replications of 1,000",
        "nets/repair.ppn --measure 'n=count(Fail)'",
        "n",
        "failure_rate",
        (0.05, 0.0502),
        "--until 10",
        "--replications 1000",
    ),
    *(
        Case(
            f"M/M/1/10 with a server that is 0.1% faster: {measure}",
            "experiments/nets/finite-queue.ppn",
            measure,
            "speed",
            (1, 1.001),
            "--until 20",
            "--replications 100",
        )
        for measure in ("jobs", "profit")
    ),
]


def last_row(command: str, case: Case, more: str) -> dict[str, float]:
    base, other = case.values
    sweep = f"--sweep {case.parameter}={base},{other} --baseline {case.parameter}={base}"
    words = [
        binaries.timed(),
        command,
        *shlex.split(f"{case.net} {sweep} {case.until} {more} --json"),
    ]
    rows = json.loads(subprocess.run(words, cwd=ROOT, capture_output=True, check=True).stdout)[
        "rows"
    ]
    row: dict[str, float] = [row for row in rows if row["measure"] == case.measure][-1]
    return row


def simulated(case: Case, seed: int) -> dict[str, float]:
    return last_row("run", case, f"{case.effort} --seed {seed} --threads 1")


def table_row(case: Case, seeds: int) -> list[str]:
    truth = last_row("solve", case, "")["difference"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        rows = list(pool.map(partial(simulated, case), range(1, seeds + 1)))
    covers = sum(row["difference_low"] <= truth <= row["difference_high"] for row in rows)
    widths = ((x["difference_high"] - x["difference_low"]) / (x["high"] - x["low"]) for x in rows)
    return [case.name, f"{covers / seeds:.1%}", f"{statistics.median(widths):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    options = parse_options(parser)
    build()
    heading = ["Difference", "Intervals that cover", "Width over that of one point"]
    print_table([heading, *(table_row(case, options.seeds) for case in CASES)])


if __name__ == "__main__":
    main()
