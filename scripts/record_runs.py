#!/usr/bin/env python3
"""Fills in the table of recorded runs that tests/it/recorded.rs checks, from a released program.

To add a run, write the first six cells of its row and run this script. Rows that already have
their figures are kept as they are.
"""

import argparse
import json
import struct
import subprocess
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TABLE = ROOT / "tests" / "it" / "recorded" / "runs.txt"


def digest(figures: Iterable[float | None]) -> str:
    """FNV-1a, as the test computes it."""
    state = 0xCBF29CE484222325
    for figure in figures:
        for byte in b"\xff" * 8 if figure is None else struct.pack("<d", figure):
            state = (state ^ byte) * 0x100000001B3 % 2**64
    return f"{state:016x}"


def outcome(program: Path, row: list[str]) -> list[str]:
    file, rule, parameters, seed, until, replications = row
    words = [str(program), "run", file, "--firing", rule, "--seed", seed, "--until", until]
    words += ["--replications", replications, "--json"]
    words += [f"--set={setting}" for setting in parameters.split(",") if setting != "-"]
    results = json.loads(subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
    measures, nodes = [], []
    for measure in results["measures"].values():
        measures += [measure["value"], measure.get("sd"), measure.get("censored", 0)]
    for place in results["places"].values():
        nodes += [place["mean"], place["final"], place["wait"]]
    for transition in results["transitions"].values():
        nodes += [transition["firings"], transition["throughput"], transition["busy"]]
    return [str(results["firings"]), digest(measures), digest(nodes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="a released parapetri binary")
    program = parser.parse_args().program.absolute()
    lines = TABLE.read_text().splitlines()
    comments = [line for line in lines if line.startswith("#")]
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    rows = [row if len(row) == len(rows[0]) else row + outcome(program, row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    TABLE.write_text("\n".join(comments + aligned) + "\n")


if __name__ == "__main__":
    main()
