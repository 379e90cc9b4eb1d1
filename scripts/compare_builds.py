#!/usr/bin/env python3
"""Checks that two builds of parapetri give the same figures, exit status and error text.

It runs both on the shipped nets, on the files given and on random nets, and prints each difference
with the commands that repeat it. The environment is passed on to both. The exit status is 1 if
anything differs.
"""

import argparse
import csv
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from random_nets import RandomNet

ROOT = Path(__file__).resolve().parent.parent
ENGINES = ("auto", "seq", "blocks", "tfp", "lockstep")
NET_ENDINGS = ".ppn .json .pnpro .net .pnml .xml .andl .candl .mpn .proc".split()
SMALL_SIZES = {"habitat": "side=12", "contagion": "side=12", "seir": "people=5000"}
SMALL_SIZES |= {"ring": "queues=100"}
# Hundreds of replications of a net with more nodes would take most of the time.
SMALL_NET = 250
SEVERAL_NETS = re.compile("several nets; pick one with `--net NAME`:(.*)", re.DOTALL)
# The part of `--json` that must not depend on the engine.
FIGURES = ("stopped", "time", "replications", "firings", "warmup", "died")
TABLES = ("measures", "curves", "places", "transitions")

Outcome = dict[str, Any]
TIMED_OUT: Outcome = {"status": "timed out"}


@dataclass(frozen=True)
class Case:
    """A net. Its number is the seed of its runs, and decides which rarer kinds it gets."""

    path: Path
    number: int
    settings: tuple[str, ...] = ()
    shipped: bool = False

    def words(self) -> list[str]:
        return ["run", str(self.path), *self.settings, "--seed", str(self.number)]


@dataclass
class Findings:
    differences: list[str] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)


def run(words: list[str], timeout: float) -> Outcome:
    try:
        done = subprocess.run(words, capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        return TIMED_OUT
    outcome: Outcome = {"status": done.returncode}
    output = done.stdout.decode(errors="replace")
    try:
        # Numbers stay text, which tells 0 from -0 too.
        results = json.loads(output, parse_float=str)
        return outcome | {key: results[key] for key in FIGURES + TABLES if key in results}
    except json.JSONDecodeError:
        error = done.stderr.decode(errors="replace") if done.returncode else ""
        return outcome | {"error": error, "lines": comparable(output.splitlines())}


def comparable(lines: list[str]) -> list[str]:
    """Under `hold`, a trace may have the events of an instant in any order, and so other tokens."""
    rows = list(csv.reader(lines))
    if not any(row[1:2] == ["start"] for row in rows):
        return lines
    instants = itertools.groupby(rows, key=lambda row: row[:1])
    return [line for _, events in instants for line in sorted(",".join(x[:3]) for x in events)]


def count_nodes(outcome: Outcome) -> int:
    return len(outcome.get("places", ())) + len(outcome.get("transitions", ()))


def differences(old: object, new: object, where: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        for index, (before, after) in enumerate(itertools.zip_longest(old, new)):
            yield from differences(before, after, f"{where}/{index}")
    elif old != new:
        yield f"{where}: {old!r:.200} became {new!r:.200}"


@dataclass(frozen=True)
class Comparison:
    old: str
    new: str
    engines: list[str]
    firings: int
    timeout: float

    def run_old(self, job: list[str]) -> Outcome:
        return run([self.old, *job, "--engine", "seq", "--threads", "1"], self.timeout)

    def pilot(self, net: list[str]) -> tuple[float, Outcome]:
        """A time by which the net has made about the firings wanted, and the last run's outcome."""
        until, at_first = 0.01, None
        while True:
            outcome = self.run_old([*net, "--until", f"{until:.3g}", "--json"])
            if "firings" not in outcome or "died" in outcome or until > 1e9:
                return until, outcome
            if at_first is None:
                # A burst of firings at time 0 says nothing about the pace.
                at_first, until = outcome["firings"], 5 * until
                continue
            growth = self.firings / max(outcome["firings"] - at_first, 1)
            if growth < 20:
                return until * growth, outcome
            until *= min(growth / 10, 30)

    def jobs(self, case: Case, until: float, pilot: Outcome) -> Iterator[list[str]]:
        def up_to(share: float, *more: str) -> list[str]:
            return [*case.words(), "--until", f"{until * share:.3g}", *more]

        yield up_to(1, "--json")
        if "firings" not in pilot and "at time" not in pilot.get("error", ""):
            return
        grid = ["--grid", "4"] if pilot.get("measures") else []
        yield up_to(0.1, "--json", "--replications", "3", *grid)
        if case.shipped or count_nodes(pilot) <= SMALL_NET:
            yield up_to(0.005, "--json", "--replications", "300")
        if case.shipped or case.number % 3 == 0:
            yield up_to(0.02, "--trace", "-")
        if case.path.suffix == ".ppn" and b"firing race" not in case.path.read_bytes():
            if case.shipped or case.number % 2 == 0:
                yield up_to(0.05, "--json", "--conflict", "maximal")
        if case.shipped:
            steady = ["--stopper", "strict", "--precision", "0.1"]
            yield [*case.words(), "--json", *steady, "--budget", f"{self.timeout / 2}"]

    def check(self, case: Case) -> Findings:
        findings = Findings()
        until, pilot = self.pilot(case.words())
        several = SEVERAL_NETS.search(pilot.get("error", ""))
        if several and not case.settings:
            for name in re.findall("^  (.*)", several[1], re.MULTILINE):
                inner = self.check(replace(case, settings=("--net", name)))
                findings.differences += inner.differences
                findings.tally += inner.tally
        nodes = count_nodes(pilot)
        for job in self.jobs(case, until, pilot):
            expected = self.run_old(job)
            # Where wall time ends a run, its figures are a matter of chance.
            if expected == TIMED_OUT or expected.get("stopped") == "budget":
                findings.tally["left out, as the old build ran out of time"] += 1
                continue
            findings.tally["ended with an error" if expected["status"] else "ran to the end"] += 1
            for engine in self.engines:
                self.check_engine(job + engine_options(engine, nodes), expected, findings)
        return findings

    def check_engine(self, job: list[str], expected: Outcome, findings: Findings) -> None:
        found = run([self.new, *job], self.timeout)
        if found == expected:
            return
        if found.get("stopped") == "budget":
            findings.tally["left out, as the new build spent its budget"] += 1
            return
        # An engine may refuse a net or be slow on it, provided that it did so before.
        before = run([self.old, *job], self.timeout)
        if found == before and found["status"] != 0:
            kind = "timed out" if found == TIMED_OUT else "failed or were refused"
            findings.tally[f"{kind} on another engine in both builds alike"] += 1
            return
        reference = job if before == expected else job[: job.index("--engine")] + ["--engine=seq"]
        lines = list(itertools.islice(differences(expected, found), 4))
        lines += [shlex.join([self.old, *reference]), shlex.join([self.new, *job])]
        findings.differences.append("\n  ".join([f"{job[1]} differs", *lines]))


def engine_options(engine: str, nodes: int) -> list[str]:
    if engine in ("blocks", "tfp"):
        # Without a grain a small net would not be cut.
        return ["--engine", engine, "--threads", "2", "--grain", str(max(1, nodes // 3))]
    return ["--engine", engine, "--threads", "2" if engine == "auto" else "1"]


def cases(options: argparse.Namespace, folder: Path) -> Iterator[Case]:
    for number, path in enumerate([] if options.no_shipped else sorted(ROOT.glob("nets/*"))):
        size = ("--set", SMALL_SIZES[path.stem]) if path.stem in SMALL_SIZES else ()
        yield Case(path, number, size, shipped=True)
    for given in options.files:
        inside = sorted(x for x in given.rglob("*") if x.suffix.lower() in NET_ENDINGS)
        for number, path in enumerate(inside if given.is_dir() else [given]):
            yield Case(path, number)
    for seed in range(options.seed, options.seed + options.random):
        path = folder / f"random-{seed}.ppn"
        path.write_text(RandomNet(seed).text())
        yield Case(path, seed)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("old", help="the parapetri binary that is right; it runs on `seq`")
    add("new", help="the binary to check")
    add("files", nargs="*", type=Path, help="more nets, or folders of them")
    add("--random", type=int, default=0, metavar="N", help="also N random nets")
    add("--seed", type=int, default=0, help="that of the first random net")
    add("--firings", type=int, default=20_000, help="the size of a single run")
    add("--engines", default="seq", help=f"for the new binary, any of {','.join(ENGINES)}")
    add("--no-shipped", action="store_true", help="leave the shipped nets out")
    add("--timeout", type=float, default=10, help="seconds for one run")
    add("--processes", type=int, default=2, help="runs at a time")
    options = parser.parse_intermixed_args()
    if not set(options.engines.split(",")) <= set(ENGINES):
        parser.error(f"the engines are {', '.join(ENGINES)}")
    for program in (options.old, options.new):
        if shutil.which(program) is None:
            parser.error(f"{program} is not a program")
    for path in options.files:
        if not path.exists():
            parser.error(f"{path} does not exist")
    return options


def main() -> None:
    options = parse_options()
    engines = options.engines.split(",")
    comparison = Comparison(options.old, options.new, engines, options.firings, options.timeout)
    folder = Path(tempfile.mkdtemp(prefix="compare-builds-"))
    nets, tally, failures = list(cases(options, folder)), Counter[str](), 0
    with ProcessPoolExecutor(options.processes) as pool:
        for case, findings in zip(nets, pool.map(comparison.check, nets), strict=True):
            tally += findings.tally
            failures += bool(findings.differences)
            for difference in findings.differences:
                print(difference, flush=True)
            if case.path.parent == folder and not findings.differences:
                case.path.unlink()
    for kind, count in tally.most_common():
        print(f"{count} runs {kind}")
    print(f"{failures} of {len(nets)} nets differ")
    if os.listdir(folder):
        print(f"The random ones among them are kept in {folder}")
    else:
        folder.rmdir()
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
