#!/usr/bin/env python3
"""Times everyday nets on one thread, each beside a loop that is generated for it.

Speeds are those of whole processes, with the net's own measures on. With --baseline, nets that have
no loop are timed too, and each row also shows the other binary.
"""

import argparse
import hashlib
import json
import math
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

from harness import (
    ROOT,
    Command,
    binaries,
    build,
    compile_rust,
    median_speeds,
    parapetri,
    parse_options,
    print_table,
    yardstick,
)
from net_yardstick import Generator, Unsupported

LOOPS = ROOT / "target" / "loops"
PILOT_TIMEOUT = 60
# The time of a pilot run with fewer is mostly noise.
FEWEST_FIRINGS = 50_000
LONGEST_RUN = 1e15


@dataclass(frozen=True)
class Job:
    """A net and the length of its run. What is None is found by pilot runs."""

    name: str
    net: str
    until: float | None = None
    replications: int | None = None

    def on_parapetri(self) -> Command:
        replications = f"--replications {self.replications}" if self.replications != 1 else ""
        return parapetri(f"{self.net} --until {self.until} {replications} --threads 1")

    def on_loop(self, loop: Path) -> Command:
        return yardstick(f"{self.until} {self.replications}", loop)


BESIDE_LOOP = [
    Job("kanban, 5 cards", "nets/kanban.ppn --set cards=5"),
    Job("fms, 5 parts", "nets/fms.ppn --set parts=5"),
    Job("polling, 10 stations", "nets/polling.ppn --set stations=10"),
    Job("line", "nets/line.ppn"),
    Job("seir, to day 300", "nets/seir.ppn", until=300),
]
BESIDE_BASELINE = [
    Job("multiprocessor", "nets/multiprocessor.ppn"),
    Job("db-one-at-a-time", "nets/db-one-at-a-time.ppn"),
    Job("400 philosophers", "nets/philosophers.ppn --set philosophers=400"),
    # About 8 million firings each, so that reading the net is a small part of the time.
    Job("habitat, 200 x 200", "nets/habitat.ppn --set side=200", until=25, replications=1),
    Job("contagion, 200 x 200", "nets/contagion.ppn --set side=200", until=220, replications=1),
]


class CannotRun(Exception):
    """A program refuses the net, or makes no headway with it."""


def output_of(words: tuple[str, ...]) -> str:
    try:
        done = subprocess.run(
            words, cwd=ROOT, capture_output=True, text=True, timeout=PILOT_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise CannotRun(f"no result in {PILOT_TIMEOUT} s") from None
    if done.returncode != 0:
        raise CannotRun(done.stderr.strip().partition("\n")[0] or f"status {done.returncode}")
    return done.stdout


def generated_loop(job: Job) -> Path:
    """Compiles the net's loop, unless this compiler has already done so."""
    with tempfile.TemporaryDirectory() as folder:
        converted = Path(folder) / "net.json"
        output_of((binaries.timed(), "convert", *shlex.split(job.net), str(converted)))
        source = Generator(json.loads(converted.read_bytes())).program()
    key = hashlib.sha256((output_of(("rustc", "--version")) + source).encode()).hexdigest()
    loop = LOOPS / f"loop_{key[:16]}"
    if not loop.exists():
        LOOPS.mkdir(parents=True, exist_ok=True)
        loop.with_suffix(".rs").write_text(source, encoding="utf-8")
        try:
            compile_rust(loop.with_suffix(".rs"), loop)
        except subprocess.CalledProcessError:
            raise Unsupported("something in it: rustc refuses the code") from None
    return loop


def pilot(job: Job, loop: Path | None) -> tuple[int, float]:
    """The firings and the seconds of one run: of the loop if there is one."""
    command = job.on_loop(loop) if loop else job.on_parapetri()
    start = time.perf_counter()
    output = output_of(command.words)
    return command.firings(output), time.perf_counter() - start


def sized(job: Job, loop: Path | None, seconds: float) -> Job:
    """Makes the run longer, or repeats it if the net dies, until it takes about `seconds`."""
    until, before, start_up = 1e-3, -1, math.inf
    while job.until is None:
        trial = replace(job, until=until, replications=1)
        firings, taken = pilot(trial, loop)
        start_up = min(start_up, taken)
        running = taken - start_up
        if running > seconds / 8 and firings > max(2 * before, FEWEST_FIRINGS):
            return replace(trial, until=float(f"{until * seconds / running:.2g}"))
        if firings == before and "died" in json.loads(output_of(trial.on_parapetri().words)):
            if firings == 0:
                raise CannotRun("nothing fires")
            job = replace(job, until=until)
        elif until > LONGEST_RUN:
            raise CannotRun("too little fires")
        until, before = 4 * until, firings
    replications = 1
    while job.replications is None:
        _, taken = pilot(replace(job, replications=replications), loop)
        if taken > seconds / 8:
            job = replace(job, replications=max(1, round(replications * seconds / taken)))
        replications *= 4
    return job


@dataclass
class Row:
    """Firings a second, where a program could run the job."""

    job: Job
    own: float | None = None
    loop: float | None = None
    baseline: float | None = None
    remark: str = ""

    def over(self, other: float | None) -> float | None:
        return self.own / other if self.own and other else None


def measure(job: Job, seconds: float, rounds: int) -> Row:
    row, loop = Row(job), None
    try:
        try:
            loop = None if job in BESIDE_BASELINE else generated_loop(job)
        except Unsupported as reason:
            row.remark = f"the loop cannot express {reason}"
        row.job = sized(job, loop, seconds)
        own = row.job.on_parapetri()
        commands = [own, row.job.on_loop(loop) if loop else None, own.on_baseline()]
        speeds = median_speeds(filter(None, commands), rounds)
        row.own, row.loop, row.baseline = (speeds[x] if x else None for x in commands)
    except (CannotRun, RuntimeError) as reason:
        row.remark = str(reason)
    return row


def cell(figure: float | None, unit: float = 1) -> str:
    return "–" if figure is None else f"{figure / unit:.3g}"


def mean_cell(ratios: list[float | None]) -> str:
    known = [ratio for ratio in ratios if ratio]
    return cell(statistics.geometric_mean(known) if known else None)


def print_rows(rows: list[Row]) -> None:
    columns = {
        "Net": [row.job.name for row in rows] + ["geometric mean"],
        "Until": [cell(row.job.until) for row in rows] + [""],
        "Runs": [str(row.job.replications or "–") for row in rows] + [""],
        "M/s": [cell(row.own, 1e6) for row in rows] + [""],
    }
    others = {"Loop": [row.loop for row in rows]}
    if binaries.baseline:
        others["Baseline"] = [row.baseline for row in rows]
    for name, speeds in others.items():
        ratios = [row.over(speed) for row, speed in zip(rows, speeds, strict=True)]
        columns[f"{name}, M/s"] = [cell(speed, 1e6) for speed in speeds] + [""]
        columns[f"Over {name.lower()}"] = [cell(ratio) for ratio in ratios] + [mean_cell(ratios)]
    if any(row.remark for row in rows):
        columns["Remark"] = [row.remark.replace("|", "\\|") for row in rows] + [""]
    print_table([list(columns), *(list(cells) for cells in zip(*columns.values(), strict=True))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="more nets, in any format")
    parser.add_argument("--seconds", type=float, default=1.5, help="how long a loop should run")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each; the median counts")
    parser.add_argument("--only", default="", metavar="TEXT", help="time only nets named with this")
    options = parse_options(parser)
    given = [Job(file.name, shlex.quote(str(file.absolute()))) for file in options.files]
    jobs = BESIDE_LOOP + given + (BESIDE_BASELINE if binaries.baseline else [])
    jobs = [job for job in jobs if options.only in job.name]
    if not jobs:
        parser.error(f"no net has `{options.only}` in its name")
    build()
    rows = []
    for job in jobs:
        print(f"timing {job.name}", file=sys.stderr)
        rows.append(measure(job, options.seconds, options.rounds))
    print_rows(rows)


if __name__ == "__main__":
    main()
