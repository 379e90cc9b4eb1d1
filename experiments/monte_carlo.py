#!/usr/bin/env python3
"""Prints the tables for replications: Yianni's tables 2 and 3, and those for threads and ranks."""

import argparse
import os

from harness import (
    Command,
    build,
    median_speeds,
    parapetri,
    parse_options,
    print_over_baseline,
    print_table,
    verdict,
    yardstick,
)
from parallel import WITH_HALOS

REPAIR = "nets/repair.ppn --until 100 --replications"
BRIDGE = "nets/bridge.ppn --until 100 --replications"


def threads(rounds: int) -> None:
    commands = [parapetri(f"{REPAIR} 1e8 --threads {count}") for count in (1, 2)]
    base, one, two = median_speeds([yardstick("repair 100000000"), *commands], rounds).values()
    table = [["Threads", "M/s", "Baseline", "M/s", "Ratio", "Goal", "MB"]]
    for count, speed, name, other, goal in [
        (1, one, "yardstick", base, 0.25),
        (2, two, "one thread", one, 1.85),
    ]:
        cells = [str(count), f"{speed / 1e6:.3g}", name, f"{other / 1e6:.3g}"]
        memory = max(commands[count - 1].peak_megabytes)
        table.append([*cells, *verdict(speed / other, goal), f"{memory:.0f}"])
    print_table(table)


def yianni(rounds: int) -> None:
    """His times are for one core, for four, and for a Tesla K40."""
    table = [["Net", "On", "Seconds", "Speedup", "His seconds", "His speedup"]]
    for net, job, his in [
        ("repair, 1e8 runs", f"{REPAIR} 1e8", [12.89, 4.481, 0.085]),
        ("bridge, 1e6 runs", f"{BRIDGE} 1e6", [16.51, 4.358, 0.886]),
    ]:
        ways = {"1 thread": "--threads 1", f"{os.cpu_count()} threads": "", "the device": "--gpu"}
        # With one firing to count, a speed is the inverse of the time.
        commands = [Command(parapetri(f"{job} {how}").words, lambda _: 1) for how in ways.values()]
        seconds = [1 / speed for speed in median_speeds(commands, rounds).values()]
        for way, own, other in zip(ways, seconds, his, strict=True):
            figures = [own, seconds[0] / own, other, his[0] / other]
            table.append([net, way, *(f"{figure:.3g}" for figure in figures)])
    print_table(table)


def on_ranks(count: int, job: str) -> Command:
    """The ranks stay on this host."""
    launcher = f"mpirun -np {count} --host localhost:{count} --mca pml ob1 --mca btl self,vader"
    launcher += " --mca oob_tcp_if_include lo"
    launcher += " --allow-run-as-root" if os.geteuid() == 0 else ""
    rank = parapetri(f"{job} --mpi --threads 1")
    return Command((*launcher.split(), *rank.words), rank.firings)


def ranks(rounds: int) -> None:
    table = [["Job", "1 rank, M/s", "2 ranks, M/s", "Ratio", "Goal"]]
    for name, job, goal in [
        ("repair, 1e8 replications", f"{REPAIR} 1e8", 1.7),
        ("ring of 100,000", "nets/ring.ppn --set queues=1e5 --until 1500 --engine blocks", 1.4),
    ]:
        one, two = median_speeds([on_ranks(1, job), on_ranks(2, job)], rounds).values()
        table.append([name, f"{one / 1e6:.3g}", f"{two / 1e6:.3g}", *verdict(two / one, goal)])
    print_table(table)


def halos(rounds: int) -> None:
    table = [["Net", "seq, M/s", "2 ranks, M/s", "Ratio", "Goal", "seq, MB", "A rank, MB"]]
    for net, job in WITH_HALOS:
        commands = [parapetri(f"{job} --engine seq"), on_ranks(2, f"{job} --engine blocks")]
        seq, two = median_speeds(commands, rounds).values()
        memory = [f"{command.peak_megabytes[-1]:.0f}" for command in commands]
        table.append(
            [net, f"{seq / 1e6:.3g}", f"{two / 1e6:.3g}", *verdict(two / seq, 1.3), *memory]
        )
    print_table(table)


def chains(rounds: int) -> None:
    table = [["Net, to 0.05%", "On", "M/s", "On one, M/s", "Ratio"]]
    for net in ("central-server", "multiprocessor"):
        job = f"nets/{net}.ppn --precision 0.0005"
        threads = [parapetri(f"{job} --threads {count}") for count in (1, 2)]
        for name, pair in [("2 threads", threads), ("2 ranks", [on_ranks(x, job) for x in (1, 2)])]:
            one, two = median_speeds(pair, rounds).values()
            table.append([net, name, f"{two / 1e6:.3g}", f"{one / 1e6:.3g}", f"{two / one:.2f}"])
    print_table(table)


def main() -> None:
    tables = {"threads": (threads, ""), "yianni": (yianni, "gpu"), "ranks": (ranks, "mpi")}
    tables |= {"chains": (chains, "mpi"), "halos": (halos, "mpi")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="runs of each; the median counts")
    parser.add_argument(
        "--only", choices=tables, help="yianni needs an adapter, the last three MPI"
    )
    options = parse_options(parser)
    chosen = [table for name, table in tables.items() if options.only in (None, name)]
    build(" ".join(feature for _, feature in chosen))
    for table, _ in chosen:
        table(options.rounds)
        print()
    print_over_baseline()


if __name__ == "__main__":
    main()
