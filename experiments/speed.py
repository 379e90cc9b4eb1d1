#!/usr/bin/env python3
"""Prints the speed table of docs/how-it-works/performance.md: each engine beside its baseline.

All are timed in one run.
With the Python package `rebop` installed, it is timed too on the models that it can express.
"""

import argparse
import importlib
import importlib.util
import statistics
import time
from dataclasses import dataclass

from harness import (
    Command,
    build,
    median_speeds,
    parapetri,
    parse_options,
    print_over_baseline,
    print_table,
    yardstick,
)


@dataclass(frozen=True)
class Network:
    """Single exponential servers for rebop: jobs at each, and routes as (from, to, rate)."""

    jobs: list[int]
    routes: list[tuple[int, int, float]]
    until: float

    def speed(self) -> float:
        """Firings a second in the simulation alone, without Python's start or the set-up."""
        model = importlib.import_module("rebop").Gillespie()
        for source, target, rate in self.routes:
            busy = f"{rate} * Q{source} / (Q{source} + 0.000000001)"
            model.add_reaction(busy, [f"Q{source}"], [f"Q{target}", "Firings"])
        jobs = {f"Q{queue}": count for queue, count in enumerate(self.jobs)}
        start = time.perf_counter()
        run = model.run(jobs, tmax=self.until, nb_steps=1, rng=1, var_names=["Firings"])
        return int(run["Firings"][-1]) / (time.perf_counter() - start)


@dataclass(frozen=True)
class Row:
    engine: str
    net: str
    command: Command
    baseline_name: str
    baseline: Command
    target: float
    rebop: Network | None = None


def rows() -> list[Row]:
    central = "experiments/nets/bare-central-server.ppn"
    ring = "nets/ring.ppn --set queues="
    philosophers = "nets/philosophers.ppn --set philosophers=4000 --until 1000"
    hand_central, hand_ring = yardstick("central 2e7"), yardstick("ring 1000 2e4")
    cpu_routes = [(0, device, 1 / 3) for device in range(3)]
    rebop_central = Network([8, 0, 0], [*cpu_routes, (1, 0, 0.5), (2, 0, 0.5)], 2e6)
    rebop_ring = Network([2] * 1000, [(q, (q + 1) % 1000, 1.0) for q in range(1000)], 100)

    def seq(net: str, job: str, base: Command, target: float, rival: Network | None) -> Row:
        return Row("seq", net, parapetri(f"{job} --engine seq"), "yardstick", base, target, rival)

    def tfp(job: str, threads: int) -> Command:
        return parapetri(f"{job} --engine tfp --threads {threads}")

    def two_threads(net: str, job: str, target: float) -> Row:
        return Row("tfp, 2 threads", net, tfp(job, 2), "itself on one", tfp(job, 1), target)

    def race(net: str, job: str) -> Row:
        hold = f"{job} --engine seq"
        return Row(
            "seq, race", net, parapetri(f"{hold} --firing race"), "hold", parapetri(hold), 0.8
        )

    def same_work(_: str) -> int:
        """The firings of the bare central server, so that a ratio of speeds is one of times."""
        return round(2e7 * 0.9564502 * 5 / 3)

    one = "tfp, 1 thread"
    small = tfp(f"{central} --until 4e6", 1)
    return [
        seq("central server", f"{central} --until 2e7", hand_central, 0.4, rebop_central),
        seq("ring of 1,000", f"{ring}1000 --until 2e4", hand_ring, 1.2, rebop_ring),
        seq("ring of 100,000", f"{ring}1e5 --until 200", yardstick("ring 100000 200"), 1.0, None),
        Row(
            "seq",
            "central server as it ships, in its simulated time",
            Command(parapetri("nets/central-server.ppn --until 2e7 --engine seq").words, same_work),
            "the bare one",
            Command(parapetri(f"{central} --until 2e7 --engine seq").words, same_work),
            0.67,
        ),
        race("central server", f"{central} --until 2e7"),
        race("ring of 1,000", f"{ring}1000 --until 2e4"),
        race("ring of 100,000", f"{ring}1e5 --until 200"),
        Row(one, "central server", small, "yardstick", hand_central, 0.03),
        Row(one, "4,000 philosophers", tfp(philosophers, 1), "yardstick's ring", hand_ring, 0.06),
        two_threads("4,000 philosophers", philosophers, 1.5),
        two_threads("ring of 10,000", f"{ring}1e4 --until 2000", 1.5),
        two_threads("multiprocessor", "nets/multiprocessor.ppn --until 1e6", 0.8),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="runs of each; the median counts")
    parser.add_argument("--only", default="", help="time only rows whose engine or net has this")
    options = parse_options(parser)
    build()
    has_rebop = importlib.util.find_spec("rebop") is not None
    table = [["Engine", "Net", "M firings/s", "Baseline", "M firings/s", "Ratio", "Goal", "rebop"]]
    for row in rows():
        if options.only not in f"{row.engine} {row.net}":
            continue
        speeds = median_speeds([row.command, row.baseline], options.rounds)
        own, base = speeds[row.command], speeds[row.baseline]
        rival = ""
        if row.rebop and has_rebop:
            rival = f"{statistics.median(row.rebop.speed() for _ in range(3)) / 1e6:.3g}"
        goal = f"{row.target}" + ("" if own / base >= row.target else " MISSED")
        figures = [f"{own / 1e6:.3g}", row.baseline_name, f"{base / 1e6:.3g}", f"{own / base:.3g}"]
        table.append([row.engine, row.net, *figures, goal, rival])
    print_table(table)
    if not has_rebop:
        print("\nrebop is not installed (pip install rebop), so its column is empty.")
    print_over_baseline()


if __name__ == "__main__":
    main()
