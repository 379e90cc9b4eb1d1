#!/usr/bin/env python3
"""Times the unfolding of coloured nets, and an unfolded net beside the same net of families."""

import argparse
import json
from pathlib import Path

from harness import (
    ROOT,
    Command,
    binaries,
    build,
    median_speeds,
    parapetri,
    parse_options,
    print_table,
)

COLOURED = """<project name="dining" version="121"><gspn name="dining"><nodes>
<template name="n" type="INTEGER"/>
<color-class name="Seat" definition="circular s{1..n}"/><color-var name="x" domain="Seat"/>
<place name="Think" domain="Seat" marking="&lt;All>"/><place name="Eat" domain="Seat"/>
<place name="Fork" domain="Seat" marking="&lt;All>"/>
<transition name="Take" type="EXP" delay="1" nservers="1"/>
<transition name="Return" type="EXP" delay="2" nservers="1"/>
</nodes><edges>
<arc kind="INPUT" tail="Think" head="Take" mult="&lt;x>"/>
<arc kind="INPUT" tail="Fork" head="Take" mult="&lt;x> + &lt;x++>"/>
<arc kind="OUTPUT" tail="Take" head="Eat" mult="&lt;x>"/>
<arc kind="INPUT" tail="Eat" head="Return" mult="&lt;x>"/>
<arc kind="OUTPUT" tail="Return" head="Fork" mult="&lt;x> + &lt;x++>"/>
<arc kind="OUTPUT" tail="Return" head="Think" mult="&lt;x>"/>
</edges></gspn></project>"""

FAMILIES = """firing race
param n = 5
place Think[x in 1..n] = 1, Eat[x in 1..n], Fork[x in 1..n] = 1
transition Take[x in 1..n] {
  delay exponential(rate = 1); in Think[x], Fork[x], Fork[x % n + 1]; out Eat[x]
}
transition Return[x in 1..n] {
  delay exponential(rate = 2); in Eat[x]; out Think[x], Fork[x], Fork[x % n + 1]
}"""

FIRINGS = 10_000_000


def run_row(seats: int, rounds: int) -> list[str]:
    options = f"--set n={seats} --until {2 * FIRINGS / seats} --engine seq --threads 1"
    commands = []
    for name, text in [("dining.PNPRO", COLOURED), ("dining.ppn", FAMILIES)]:
        (ROOT / "target" / name).write_text(text)
        commands.append(parapetri(f"target/{name} {options}"))
    coloured, families = median_speeds(commands, rounds).values()
    figures = [f"{coloured / 1e6:.3g}", f"{families / 1e6:.3g}", f"{coloured / families:.2f}"]
    return [f"{seats:,}", *figures]


def unfolding_row(file: Path, rounds: int) -> list[str]:
    """The whole process, which also writes the unfolded net."""
    written = ROOT / "target" / "unfolded.json"
    command = Command(
        (binaries.timed(), "convert", str(file.absolute()), str(written)), lambda _: 1
    )
    seconds = 1 / median_speeds([command], rounds)[command]
    net = json.loads(written.read_text())
    return [file.stem, f"{len(net['places']):,}", f"{len(net['transitions']):,}", f"{seconds:.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="coloured nets to unfold")
    parser.add_argument("--rounds", type=int, default=3)
    options = parse_options(parser)
    build()
    rows = [run_row(seats, options.rounds) for seats in (10, 2000, 100_000)]
    print_table([["Philosophers", "Unfolded, M/s", "Families, M/s", "Ratio"], *rows])
    if options.files:
        print()
        rows = [unfolding_row(file, options.rounds) for file in options.files]
        print_table([["Net", "Places", "Transitions", "Seconds"], *rows])


if __name__ == "__main__":
    main()
