#!/usr/bin/env python3
"""How often the steady-state intervals hold the right value, on easy nets and on hard ones."""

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

NETS = "experiments/nets"


@dataclass(frozen=True)
class Case:
    """A job for one measure, and its right value."""

    name: str
    job: str
    truth: float


@dataclass(frozen=True)
class Outcome:
    trusted: bool
    covers: bool
    firings: int


def queue(name: str, service: str, square: float, load: float = 0.5, more: str = "") -> Case:
    """M/G/1 with a service time of mean 1 and this mean square, by Pollaczek and Khinchine."""
    job = f"{NETS}/queue.ppn --set load={load} --delay '{service}' {more}"
    return Case(name, job, load + load * load * square / (2 * (1 - load)))


def lognormal(sigma: float) -> Case:
    service = f"lognormal(mu = {-(sigma**2) / 2}, sigma = {sigma})"
    return queue(f"lognormal service, sigma {sigma}", service, math.exp(sigma**2))


def pareto(shape: float) -> Case:
    scale = (shape - 1) / shape
    square = shape * scale**2 / (shape - 2) if shape > 2 else math.inf
    service = f"pareto(shape = {shape}, scale = {scale})"
    return queue(f"Pareto service, shape {shape}", service, square)


def weibull(shape: float) -> Case:
    scale = 1 / math.gamma(1 + 1 / shape)
    square = scale**2 * math.gamma(1 + 2 / shape)
    service = f"weibull(shape = {shape}, scale = {scale})"
    return queue(f"Weibull service, shape {shape}", service, square)


def solved(name: str, net: str, measure: str) -> Case:
    words = [binaries.timed(), "solve", *shlex.split(net), "--json"]
    solution = json.loads(subprocess.run(words, cwd=ROOT, capture_output=True, check=True).stdout)
    return Case(name, f"{net} --steady {measure}", solution["measures"][measure]["value"])


def easy() -> list[Case]:
    memoryless = "exponential(mean = 1)"
    return [
        *(queue(f"M/M/1 at {load}", memoryless, 2, load) for load in (0.5, 0.8, 0.95)),
        queue("M/M/1 at 0.8, with a backlog of 5,000", memoryless, 2, 0.8, "--set backlog=5000"),
        lognormal(1),
        solved("central server", "nets/central-server.ppn", "cpu_wait"),
        # Little's law: 4.5 arrivals an hour on average, who stay for 2 hours.
        Case("daily shifts", f"{NETS}/shifts.ppn", 9),
    ]


def hard() -> list[Case]:
    chance, length = 1e-6, 2000
    short = (1 - chance * length) / (1 - chance)
    square = 2 * ((1 - chance) * short**2 + chance * length**2)
    return [
        lognormal(1.5),
        *(pareto(shape) for shape in (1.9, 2.2, 2.6, 3)),
        *(weibull(shape) for shape in (0.45, 0.3)),
        Case(
            "one job in a million is 2,000 times as long", f"{NETS}/long-jobs.ppn", 0.5 + square / 4
        ),
        solved("two closed classes, 70% and 30%", f"{NETS}/lemon.ppn", "up"),
        solved("two closed classes, 97% and 3%", f"{NETS}/lemon.ppn --set lemons=0.03", "up"),
        solved("calm and overload", f"{NETS}/overload.ppn", "jobs"),
    ]


def run(case: Case, options: str, seed: int) -> Outcome:
    line = f"run {case.job} {options} --seed {seed} --threads 1 --json --summary"
    words = [binaries.timed(), *shlex.split(line)]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"{line}: {done.stderr}")
    results = json.loads(done.stdout)
    measure = results["measures"].get(case.job.split()[-1]) or results["measures"]["figure"]
    covers = measure["low"] is not None and measure["low"] <= case.truth <= measure["high"]
    return Outcome(done.returncode == 0, covers, results["firings"])


def row(case: Case, precision: float, options: str, seeds: int) -> list[str]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        one = partial(run, case, f"--precision {precision} {options}")
        runs = list(pool.map(one, range(1, seeds + 1)))
    counts = [
        sum(x.trusted and x.covers for x in runs),
        sum(x.trusted and not x.covers for x in runs),
        sum(not x.trusted for x in runs),
    ]
    shares = [f"{100 * count / seeds:.1f}%" for count in counts]
    millions = sum(x.firings for x in runs) / seeds / 1e6
    return [case.name, f"{100 * precision:.0f}%", *shares, f"{millions:.3g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--easy", type=int, default=500, help="seeds for each easy net")
    parser.add_argument("--hard", type=int, default=100, help="seeds for each hard net")
    parser.add_argument("--stopper", default="chains")
    parser.add_argument("--only", default="", help="run only the nets whose name has this")
    options = parse_options(parser)
    build()
    stopper = f"--stopper {options.stopper}"
    jobs = [(case, 0.1, stopper, options.easy) for case in easy()]
    jobs += [(x, g, f"{stopper} --budget 2", options.hard) for x in hard() for g in (0.05, 0.1)]
    heading = ["Net", "Precision", "Status 0, covers", "Status 0, misses", "Status 3", "M firings"]
    print_table([heading, *(row(*x) for x in jobs if x[3] > 0 and options.only in x[0].name)])


if __name__ == "__main__":
    main()
