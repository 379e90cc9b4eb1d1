#!/usr/bin/env python3
"""Checks a folder of nets against a table of published values.

The table has tab-separated columns named `file`, `parameters`, `formula` and `value`:

  parameters  `net=NAME; N=3; P1=P2=2`, or `as in file`
  formula     sums of `E{expression}`, `P{condition}` and `X{transition}` in the long run;
              `P(T_dead <= t)`, `P(eventually no transition enabled)` or `E[T_dead]`
  value       a number, or bounds as `[low, high]`

A formula may also be one of our measures, such as `mean(#P)` or `final(#P)`, if the column
`measure` gives the end of the runs: "... over [0, 20]" or "... at time 2".

Other rows are counted as skipped. Each value is estimated with several seeds. The check fails if
a file that is not refused as unsupported cannot be run, or if intervals miss more often than
their level allows.

With --solve, each value is computed exactly instead, and so are these: `|RS|` or `count` for the
tangible states (or the dead ones, if `measure` says so), `|E|` for the edges, and
`max over M,p of M(p)` and `max over M of sum_p M(p)`. `|P|` and `|T|` are the most places and
transitions that a coloured net may unfold to.
"""

import argparse
import csv
import json
import math
import re
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

LEVEL = 0.95
Z, T_WITH_9_DEGREES = 1.959964, 2.262157
# Misses that are less likely than this count as a failure.
IMPLAUSIBLE = 1e-4
FOREVER = "1e6"
# Words in `parameters` that say what a reader does anyway. The last holds for nets without two
# equal tokens in a place.
DEFAULTS = ("as in file", "infinite server per binding", "every binding exponential, rate 1")
SIZES = {"|P|": "places", "|T|": "transitions"}

Interval = tuple[float, float]


@dataclass(frozen=True)
class Net:
    program: str
    arguments: tuple[str, ...]

    def run(self, *arguments: str) -> Any:  # noqa: ANN401 (JSON)
        return self.call("run", *arguments, "--summary")

    def call(self, command: str, *arguments: str) -> Any:  # noqa: ANN401 (JSON)
        words = [self.program, command, *self.arguments, *arguments, "--json"]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        if not done.stdout:
            raise RuntimeError(done.stderr.partition("error: ")[2].partition("\n")[0])
        return json.loads(done.stdout)


def options(parameters: str) -> list[str] | None:
    """The flags for a row's parameters, or None if they are prose."""
    flags = []
    for part in (part.strip() for part in parameters.split(";")):
        *names, value = part.split("=")
        if names == ["net"]:
            flags += ["--net", value]
        elif names:
            flags += [word for name in names for word in ("--set", f"{name}={value}")]
        elif part.startswith("mass action"):
            flags.append("--mass-action")
        elif part and not part.startswith(DEFAULTS):
            return None
    return flags


def long_run(formula: str) -> str | None:
    """The formula as a measure, if it is made of long-run averages."""
    means = re.sub(r"\b[EP]\{([^}]*)\}", r"mean(\1)", formula)
    measure = re.sub(r"\bX\{([^}]*)\}", r'throughput("\1")', means)
    return measure if measure != formula else None


def formula_of(row: dict[str, str]) -> str:
    """With what only the row's description tells."""
    formula, about = row["formula"], row.get("measure", "")
    if formula == "count" and not about.startswith(("tangible", "reachable")):
        return about
    end = re.search(r"over \[0, (\S+)\]|at time (\S+)", about)
    if end and re.fullmatch(r"(mean|final)\(.*\)", formula):
        return f"{formula} until {end[1] or end[2]}"
    return formula.replace("M,p,c of M(p,c)", "M,p of M(p)")


def is_about_death(formula: str) -> bool:
    return "T_dead" in formula or formula == "P(eventually no transition enabled)"


def death(net: Net, formula: str, seed: int) -> Interval:
    if formula == "E[T_dead]":
        seeds = (str(10 * seed + batch) for batch in range(10))
        runs = (net.run("--until", FOREVER, "--replications", "500", "--seed", s) for s in seeds)
        means = [run["died"]["time"] for run in runs]
        half = T_WITH_9_DEGREES * statistics.stdev(means) / math.sqrt(len(means))
        return statistics.mean(means) - half, statistics.mean(means) + half
    limit = re.fullmatch(r"P\(T_dead <= (.*)\)", formula)
    until, count = (limit[1], 200_000) if limit else (FOREVER, 5000)
    run = net.run("--until", until, "--replications", str(count), "--seed", str(seed))
    died = run.get("died", {}).get("replications", 0)
    # Wilson's interval.
    half = Z * math.sqrt(died * (count - died) / count + Z * Z / 4)
    return (died + Z * Z / 2 - half) / (count + Z * Z), (died + Z * Z / 2 + half) / (count + Z * Z)


def intervals(net: Net, formulas: list[str], seed: int, precision: str) -> dict[str, Interval]:
    found = {formula: death(net, formula, seed) for formula in formulas if is_about_death(formula)}
    measures = {formula: measure for formula in formulas if (measure := long_run(formula))}
    timed = [formula.split(" until ") for formula in formulas if " until " in formula]
    for end in {end for _, end in timed}:
        own = [measure for measure, until in timed if until == end]
        flags = [word for at, x in enumerate(own) for word in ("--measure", f"_{at}={x}")]
        run = net.run(*flags, "--until", end, "--replications", "1000", "--seed", str(seed))
        for at, measure in enumerate(own):
            estimate = run["measures"][f"_{at}"]
            found[f"{measure} until {end}"] = (estimate["low"], estimate["high"])
    if measures:
        steady = [word for measure in measures.values() for word in ("--steady", measure)]
        run = net.run(*steady, "--seed", str(seed), "--precision", precision)["measures"]
        found |= {formula: (run[x]["low"], run[x]["high"]) for formula, x in measures.items()}
    return found


FIGURES: dict[str, Callable[[Any], float]] = {
    "|RS|": lambda found: found["states"],
    "count": lambda found: found["states"],
    "dead markings": lambda found: found["dead"]["states"],
    "|E|": lambda found: found["edges"],
    "max over M,p of M(p)": lambda found: max(x["max"] for x in found["places"].values()),
    "max over M of sum_p M(p)": lambda found: found["max_tokens"],
    "E[T_dead]": lambda found: found["dead"]["time"],
    "P(eventually no transition enabled)": lambda found: found["dead"]["probability"],
}


def solved(net: Net, formulas: list[str], limit: str) -> dict[str, float]:
    measures = {formula: measure for formula in formulas if (measure := long_run(formula))}
    flags = [word for at, x in enumerate(measures.values()) for word in ("--measure", f"_{at}={x}")]
    found: dict[str, float] = {}
    if SIZES.keys() & formulas:
        run = net.call("run", "--until", "0")
        found |= {formula: len(run[key]) for formula, key in SIZES.items()}
    if found.keys() >= set(formulas):
        return found
    solution = net.call("solve", "--max-states", limit, *flags)
    found |= {x: solution["measures"][f"_{at}"]["value"] for at, x in enumerate(measures)}
    for formula in formulas:
        if formula in FIGURES:
            found[formula] = FIGURES[formula](solution)
        elif time := re.fullmatch(r"P\(T_dead <= (.*)\)", formula):
            found[formula] = net.call("solve", "--until", time[1])["dead"]["probability"]
    return found


def check_exactly(rows: dict[Net, dict[str, str]], limit: str, tolerance: float) -> int:
    agreeing = failures = 0
    for net, values in rows.items():
        print(" ".join(net.arguments))
        try:
            found = solved(net, list(values), limit)
        except RuntimeError as error:
            print(f"  {error}")
            failures += not re.search("cannot simulate|too large to solve", str(error))
            continue
        for formula, value in values.items():
            low, high = bounds(value)
            low = 0 if formula in SIZES else low
            slack = 0 if isinstance(found[formula], int) else tolerance * abs(high)
            fine = low - slack <= found[formula] <= high + slack
            print(f"  {formula} = {value}: {found[formula]}{'' if fine else '  FAILED'}")
            agreeing, failures = agreeing + fine, failures + (not fine)
    print(f"{agreeing} values agree, and {failures} do not")
    return int(failures > 0 or agreeing == 0)


def bounds(value: str) -> Interval:
    """What a published value allows, given the digits to which it is printed."""
    if value.startswith("["):
        low, high = json.loads(value)
        return float(low), float(high)
    digits, _, exponent = value.lower().partition("e")
    decimals = len(digits.partition(".")[2])
    slack = 0.5 * 10.0 ** (int(exponent or 0) - decimals) if decimals else 1e-12
    return float(value) - slack, float(value) + slack


def is_plausible(misses: int, trials: int) -> bool:
    miss = 1 - LEVEL
    logs = (
        math.log(math.comb(trials, k)) + k * math.log(miss) + (trials - k) * math.log(LEVEL)
        for k in range(misses, trials + 1)
    )
    return sum(map(math.exp, logs)) >= IMPLAUSIBLE


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", type=Path, nargs="?", help="default: FOLDER/REFERENCE.tsv")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--precision", default="0.02")
    parser.add_argument("--solve", action="store_true", help="compute the values exactly")
    parser.add_argument("--max-states", default="3e6")
    parser.add_argument("--tolerance", type=float, default=1e-6, help="of the table's own solver")
    built = Path(__file__).resolve().parent.parent / "target" / "release" / "parapetri"
    parser.add_argument("--program", default=str(built))
    given = parser.parse_args()

    rows: dict[Net, dict[str, str]] = defaultdict(dict)
    skipped = failures = misses = trials = 0
    with (given.table or given.folder / "REFERENCE.tsv").open(encoding="utf-8-sig") as table:
        for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE):
            path, flags = given.folder / row["file"], options(row["parameters"])
            formula = formula_of(row)
            is_exact = formula in FIGURES or formula in SIZES
            is_known = is_about_death(formula) or (
                is_exact if given.solve else " until " in formula
            )
            if flags is None or not (long_run(formula) or is_known):
                skipped += 1
            elif row["file"].startswith("("):
                skipped += 1
            else:
                rows[Net(given.program, (str(path), *flags))][formula] = row["value"]
    if given.solve:
        print(f"{skipped} rows skipped")
        return check_exactly(rows, given.max_states, given.tolerance)

    for net, values in rows.items():
        print(" ".join(net.arguments))
        try:
            seeds = range(1, given.seeds + 1)
            runs = [intervals(net, list(values), seed, given.precision) for seed in seeds]
        except RuntimeError as error:
            print(f"  {error}")
            skipped += len(values)
            failures += "cannot simulate" not in str(error)
            continue
        for formula, value in values.items():
            low, high = bounds(value)
            found = [run[formula] for run in runs]
            missed = sum(None in (a, b) or b < low or high < a for a, b in found)
            fine = is_plausible(missed, len(runs))
            verdict = "" if fine else "  FAILED"
            print(f"  {formula} = {value}: in {len(runs) - missed} of {len(runs)}{verdict}")
            misses, trials, failures = misses + missed, trials + len(runs), failures + (not fine)

    print(f"{trials - misses} of {trials} intervals at {LEVEL:.0%} cover; {skipped} rows skipped")
    return int(failures > 0 or trials == 0 or not is_plausible(misses, trials))


if __name__ == "__main__":
    sys.exit(main())
