#!/usr/bin/env python3
"""Prints the tables of docs/how-it-works/performance.md for one run on several threads."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from harness import (
    Command,
    build,
    median_speeds,
    parapetri,
    parse_options,
    print_over_baseline,
    print_table,
    shuffled_mesh,
    verdict,
)

RING = "nets/ring.ppn --set queues="
IN_STEPS = "nets/philosophers.ppn --set steps=1 --set philosophers="
WITH_HALOS = [
    ("20,000 philosophers", "nets/philosophers.ppn --set philosophers=2e4 --until 3000"),
    ("habitat 200 x 200", "nets/habitat.ppn --until 25"),
    ("contagion 300 x 300", "nets/contagion.ppn --until 120"),
]


def on(job: str, engine: str, threads: int = 2) -> Command:
    return parapetri(f"{job} --engine {engine} --threads {threads}")


def over_seq(rounds: int) -> None:
    table = [["Net", "seq, M/s", "blocks, M/s", "Ratio", "Goal", "seq, MB", "blocks, MB"]]
    for net, job, goal in [
        ("ring of 100,000, hold", f"{RING}1e5 --until 500", 1.8),
        ("ring of 100,000, race", f"{RING}1e5 --until 500 --firing race", 1.7),
        ("mesh 500 x 500, shuffled", f"{shuffled_mesh(500)} --until 400", 1.5),
        ("torus 128 x 128", "nets/torus.ppn --set side=128 --until 800", 1.6),
        ("lattice-boltzmann 20^3", "nets/lattice-boltzmann.ppn --set side=20 --until 4000", 1.6),
        *((net, job, 1.5) for net, job in WITH_HALOS),
    ]:
        commands = [on(job, "seq"), on(job, "blocks")]
        seq, blocks = median_speeds(commands, rounds).values()
        speeds = [f"{seq / 1e6:.3g}", f"{blocks / 1e6:.3g}"]
        memory = [f"{command.peak_megabytes[-1]:.0f}" for command in commands]
        table.append([net, *speeds, *verdict(blocks / seq, goal), *memory])
    print_table(table)


def lockstep(rounds: int) -> None:
    table = [["Net", "Baseline", "M/s", "lockstep", "M/s", "Ratio", "Goal"]]
    for net, job, baseline, threads, goal in [
        ("10,000 philosophers", f"{IN_STEPS}1e4 --until 1000", "seq", 1, 2.0),
        ("ring of 10,000", "experiments/nets/clocked-ring.ppn --until 5000", "seq", 1, 2.0),
        ("200,000 philosophers", f"{IN_STEPS}2e5 --until 1500", "lockstep", 2, 1.5),
    ]:
        commands = [on(job, baseline, 1), on(job, "lockstep", threads)]
        base, own = median_speeds(commands, rounds).values()
        cells = [f"{baseline}, 1 thread", f"{base / 1e6:.3g}", f"on {threads}", f"{own / 1e6:.3g}"]
        table.append([net, *cells, *verdict(own / base, goal)])
    print_table(table)


def choice(rounds: int) -> None:
    table = [["Job", "seq", "blocks", "lockstep", "auto", "Of the best", "Goal"]]
    for name, job in [
        ("multiprocessor", "nets/multiprocessor.ppn --until 5e6"),
        ("4,000 philosophers", "nets/philosophers.ppn --set philosophers=4000 --until 1000"),
        ("ring of 1,000", f"{RING}1000 --until 3e4"),
        ("ring of 100,000, short", f"{RING}1e5 --until 5"),
        ("ring of 100,000, long", f"{RING}1e5 --until 300"),
        ("ring of 100,000, 4 replications", f"{RING}1e5 --until 200 --replications 4"),
        ("ring of 10,000, steady state", f"{RING}1e4 --precision 0.05"),
        ("mesh 40 x 40", "nets/mesh.ppn --set side=40 --until 1e4"),
        ("mesh 150 x 150", "nets/mesh.ppn --set side=150 --until 400"),
        ("torus 32 x 32", "nets/torus.ppn --set side=32 --until 3000"),
        ("10,000 philosophers, in steps", f"{IN_STEPS}1e4 --until 200"),
    ]:
        # With continuous delays a step of lockstep is a single firing, which would take too long.
        clocked = ["lockstep"] if "torus" in job or IN_STEPS in job else []
        commands = {engine: on(job, engine) for engine in ("seq", "blocks", *clocked, "auto")}
        speeds = dict(zip(commands, median_speeds(commands.values(), rounds).values(), strict=True))
        cells = [f"{speeds[x] / 1e6:.3g}" if x in speeds else "" for x in table[0][1:5]]
        auto = speeds.pop("auto")
        table.append([name, *cells, *verdict(auto / max(speeds.values()), 0.9)])
    print_table(table)


@contextmanager
def busy_cores(count: int) -> Iterator[None]:
    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()


def crowding(rounds: int) -> None:
    table = [["Net", "Engine", "8 threads over 2", "Goal", "Over seq, both cores busy"]]
    for net, job, engine in [
        ("ring of 100,000", f"{RING}1e5 --until 300", "blocks"),
        ("mesh 200 x 200", "nets/mesh.ppn --set side=200 --until 200", "blocks"),
        ("4,000 philosophers", "nets/philosophers.ppn --set philosophers=4000 --until 500", "tfp"),
    ]:
        two, eight = median_speeds([on(job, engine), on(job, engine, 8)], rounds).values()
        with busy_cores(2):
            seq, busy = median_speeds([on(job, "seq"), on(job, engine)], rounds).values()
        shared = f"{busy / seq:.2f}" if engine == "blocks" else ""
        table.append([net, engine, *verdict(eight / two, 0.7), shared])
    print_table(table)


def main() -> None:
    tables = {"over-seq": over_seq, "lockstep": lockstep, "choice": choice, "crowding": crowding}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each; the median counts")
    parser.add_argument("--only", choices=tables)
    options = parse_options(parser)
    build()
    for name, table in tables.items():
        if options.only in (None, name):
            table(options.rounds)
            print()
    print_over_baseline()


if __name__ == "__main__":
    main()
