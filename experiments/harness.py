"""Builds the programs, and times whole processes side by side."""

import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, PIPE

ROOT = Path(__file__).resolve().parent.parent
PARAPETRI = ROOT / "target" / "release" / "parapetri"
YARDSTICK = ROOT / "target" / "yardstick"


def build(features: str = "") -> None:
    cargo = ["cargo", "build", "--release", "--quiet", f"--features={features}"]
    subprocess.run(cargo, cwd=ROOT, check=True)
    source = ROOT / "experiments" / "yardstick.rs"
    flags = ["--edition=2021", "-O", "-Ccodegen-units=1"]
    subprocess.run(["rustc", *flags, str(source), "-o", str(YARDSTICK)], check=True)


@dataclass(frozen=True)
class Command:
    """A process to time, and how to read its number of firings."""

    words: tuple[str, ...]
    firings: Callable[[str], int]
    keeps_output: bool = True
    peak_megabytes: list[float] = field(default_factory=list, compare=False)

    def speed(self) -> float:
        """Firings a second, from the start of the process to its end."""
        start = time.perf_counter()
        out = PIPE if self.keeps_output else DEVNULL
        with subprocess.Popen(self.words, cwd=ROOT, stdout=out, stderr=DEVNULL) as process:
            output = process.stdout.read().decode() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status != 0:
            raise RuntimeError(f"{' '.join(self.words)} failed")
        self.peak_megabytes.append(
            usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
        )
        return self.firings(output) / seconds


def _first_word(output: str) -> int:
    return int(output.split()[0])


def _json_firings(output: str) -> int:
    return int(json.loads(output)["firings"])


def shuffled_mesh(side: int) -> str:
    """Writes nets/mesh.ppn as JSON with its nodes in random order, and returns the path."""
    # Children report the peak memory of this process as their own, so it must stay small.
    with ProcessPoolExecutor(1) as other:
        return other.submit(_write_mesh, side).result()


def _write_mesh(side: int) -> str:
    cells = [(x, y) for x in range(side) for y in range(side)]
    dice = random.Random(1)

    def queue(x: int, y: int) -> str:
        return f"Queue[{x % side},{y % side}]"

    def serve(x: int, y: int) -> dict[str, object]:
        neighbours = [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
        return {
            "name": f"Serve[{x},{y}]",
            "delay": "exponential(mean = 1)",
            "servers": 1,
            "inputs": [{"place": queue(x, y)}],
            "branches": [{"place": queue(*cell)} for cell in neighbours],
        }

    net = {
        "places": [{"name": queue(*cell), "tokens": 2} for cell in dice.sample(cells, len(cells))],
        "transitions": [serve(*cell) for cell in dice.sample(cells, len(cells))],
        "measures": {"throughput": "throughput(Serve[0,0])"},
    }
    path = ROOT / "target" / f"shuffled-mesh-{side}.json"
    path.write_text(json.dumps(net))
    return str(path)


def yardstick(arguments: str) -> Command:
    return Command((str(YARDSTICK), *arguments.split()), _first_word)


def parapetri(arguments: str) -> Command:
    words = (str(PARAPETRI), "run", *arguments.split(), "--json", "--summary")
    return Command(words, _json_firings)


def median_speeds(commands: Iterable[Command], rounds: int) -> dict[Command, float]:
    """Runs the commands in turn, round after round, so that all see the same machine."""
    speeds: dict[Command, list[float]] = {command: [] for command in commands}
    for _ in range(rounds):
        for command, seen in speeds.items():
            seen.append(command.speed())
    return {command: statistics.median(seen) for command, seen in speeds.items()}


def print_table(rows: list[list[str]]) -> None:
    """Prints Markdown. The first row is the heading."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("| " + " | ".join(cells) + " |")


def verdict(ratio: float, goal: float) -> list[str]:
    return [f"{ratio:.2f}", f"{goal}" + ("" if ratio >= goal else " MISSED")]
