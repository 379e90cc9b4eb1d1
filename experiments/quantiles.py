#!/usr/bin/env python3
"""How often the intervals of sojourn times hold the right value."""

import argparse
import json
import math
import os
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from harness import ROOT, binaries, build, parse_options, print_table


@dataclass(frozen=True)
class Case:
    name: str
    formula: str
    truth: float
    options: str


def single(load: float, level: float, name: str, options: str) -> Case:
    """The response time of an M/M/1 queue is exponential."""
    return Case(
        f"M/M/1 at a load of {load}, {level}-quantile, {name}",
        f"quantile(sojourn(First), {level})",
        -math.log(1 - level) / (1 - load),
        f"--set load={load} {options}",
    )


STEADY = "--precision 0.05"
CASES = [
    single(0.5, 0.5, "steady state", STEADY),
    single(0.5, 0.99, "steady state", STEADY),
    single(0.9, 0.99, "steady state", STEADY),
    single(0.5, 0.999, "steady state, `hold`", f"{STEADY} --firing hold"),
    single(0.5, 0.5, "10 replications", "--warmup 100 --until 2100 --replications 10"),
    single(0.5, 0.99, "10 replications", "--warmup 100 --until 10100 --replications 10"),
    single(0.8, 0.95, "300 replications", "--warmup 400 --until 600 --replications 300"),
    Case(
        "tandem, 0.95-quantile, steady state",
        "quantile(sojourn(First, Second), 0.95)",
        -2 * math.log(1 - math.sqrt(0.95)),
        STEADY,
    ),
    Case(
        "tandem, mean, 10 replications",
        "sojourn(First, Second)",
        3,
        "--warmup 100 --until 2100 --replications 10",
    ),
    Case(
        "M/M/1 at a load of 0.5, a share of 0.0003, 100 replications",
        "share(sojourn(First) > 16)",
        math.exp(-8),
        "--warmup 100 --until 1100 --replications 100",
    ),
]


def interval(case: Case, seed: int) -> tuple[float, float] | None:
    options = f"{case.options} --seed {seed} --threads 1 --json --summary"
    words = [binaries.timed(), "run", "experiments/nets/stations.ppn", *shlex.split(options)]
    words.append(f"--measure=m={case.formula}")
    output = subprocess.run(words, cwd=ROOT, capture_output=True, check=True).stdout
    measure = json.loads(output)["measures"]["m"]
    return None if measure.get("low") is None else (measure["low"], measure["high"])


def table_row(case: Case, seeds: int) -> list[str]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = [x for x in pool.map(partial(interval, case), range(1, seeds + 1)) if x]
    covers = sum(low <= case.truth <= high for low, high in found)
    return [case.name, str(len(found)), f"{covers / len(found):.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    options = parse_options(parser)
    build()
    heading = ["Measure", "Intervals", "Those that cover"]
    print_table([heading, *(table_row(case, options.seeds) for case in CASES)])


if __name__ == "__main__":
    main()
