#!/usr/bin/env python3
"""What it costs to follow tokens and the clock: each net with and without, on one thread."""

import argparse

from harness import build, median_speeds, parapetri, parse_options, print_table

STATION = "experiments/nets/waves.ppn --until 1e7"
POOL = "experiments/nets/waves.ppn --set servers=1000 --until 5e3"
TANDEM = "experiments/nets/stations.ppn --until 1e7"
SEASONS = "experiments/nets/seasons.ppn --until 2e4"
CENTRAL = "nets/central-server.ppn --until 3e6"
SHORT = "experiments/nets/waves.ppn --until 100 --replications 1e5"


def p99(places: str) -> str:
    return f"--measure 'p99=quantile(sojourn({places}), 0.99)'"


CASES = [
    ("M/M/1", "mean sojourn", STATION, "--measure 'm=sojourn(Queue)'"),
    ("M/M/1", "quantile", STATION, p99("Queue")),
    ("M/M/1, `hold`", "quantile", f"{STATION} --firing hold", p99("Queue")),
    ("M/M/1, 100,000 short runs", "quantile", SHORT, p99("Queue")),
    ("tandem", "quantile", TANDEM, p99("First, Second")),
    ("M/G/1000", "quantile", POOL, p99("Queue")),
    ("M/G/1000, `hold`", "quantile", f"{POOL} --firing hold", p99("Queue")),
    ("central server", "quantile", CENTRAL, p99("DiskQueue")),
    ("M/M/1", "peak", STATION, "--measure 'm=peak(#Queue)'"),
    ("M/M/1", "schedule", STATION, "--set pattern=2"),
    ("M/M/1, `hold`", "schedule", f"{STATION} --firing hold", "--set pattern=2"),
    ("M/M/1", "sine", STATION, "--set pattern=1"),
    ("M/M/1, `hold`", "sine", f"{STATION} --firing hold", "--set pattern=1"),
    ("infection", "seasonal rate", SEASONS, "--set swing=0.3"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    options = parse_options(parser)
    build()
    rows = [["Net", "With", "Speed without", "Speed with", "Ratio"]]
    for net, feature, plain, more in CASES:
        commands = [parapetri(f"{words} --threads 1") for words in (plain, f"{plain} {more}")]
        without, with_it = median_speeds(commands, options.rounds).values()
        speeds = [f"{speed / 1e6:.3g}" for speed in (without, with_it)]
        rows.append([net, feature, *speeds, f"{with_it / without:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
