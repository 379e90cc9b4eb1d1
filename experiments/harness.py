"""Builds the programs, and times whole processes side by side."""

import argparse
import json
import os
import random
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from subprocess import DEVNULL, PIPE

ROOT = Path(__file__).resolve().parent.parent
PARAPETRI = ROOT / "target" / "release" / "parapetri"
YARDSTICK = ROOT / "target" / "yardstick"


@dataclass
class Binaries:
    """The builds of parapetri that the command line names."""

    program: Path | None = None
    baseline: Path | None = None

    def timed(self) -> str:
        return str(self.program or PARAPETRI)


binaries = Binaries()
_baseline_rows: list[list[str]] = []


def parse_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Reads the command line, with `--program` and `--baseline` added to the parser's options."""
    for flag, purpose in [
        ("--program", "time this parapetri binary, and do not build one"),
        ("--baseline", "also time this parapetri binary, in the same rounds"),
    ]:
        parser.add_argument(flag, type=_executable, metavar="PATH", help=purpose)
    options = parser.parse_intermixed_args()
    binaries.program, binaries.baseline = options.program, options.baseline
    return options


def _executable(text: str) -> Path:
    if not (os.path.isfile(text) and os.access(text, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(text).absolute()


def build(features: str = "") -> None:
    cargo = ["cargo", "build", "--release", "--quiet", f"--features={features}"]
    if binaries.program is None:
        subprocess.run(cargo, cwd=ROOT, check=True)
    compile_rust(ROOT / "experiments" / "yardstick.rs", YARDSTICK)


def compile_rust(source: Path, program: Path) -> None:
    program.parent.mkdir(parents=True, exist_ok=True)
    flags = ["--edition=2021", "-O", "-Ccodegen-units=1"]
    subprocess.run(["rustc", *flags, str(source), "-o", str(program)], check=True)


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

    def on_baseline(self) -> "Command | None":
        """The same job for the baseline binary, if there is one and this is a job for parapetri."""
        if binaries.baseline is None or binaries.timed() not in self.words:
            return None
        words = (str(binaries.baseline) if x == binaries.timed() else x for x in self.words)
        return replace(self, words=tuple(words), peak_megabytes=[])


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


def yardstick(arguments: str, program: Path = YARDSTICK) -> Command:
    return Command((str(program), *arguments.split()), _first_word)


def parapetri(arguments: str) -> Command:
    words = (binaries.timed(), "run", *shlex.split(arguments), "--json", "--summary")
    return Command(words, _json_firings)


def median_speeds(commands: Iterable[Command], rounds: int) -> dict[Command, float]:
    """Runs the commands in turn, round after round, so that all see the same machine."""
    twins = {command: command.on_baseline() for command in commands}
    speeds: dict[Command, list[float]] = {x: [] for pair in twins.items() for x in pair if x}
    for _ in range(rounds):
        for command, seen in speeds.items():
            seen.append(command.speed())
    medians = {command: statistics.median(seen) for command, seen in speeds.items()}
    for command, twin in twins.items():
        if twin:
            job = [x for x in command.words if x not in (binaries.timed(), "--json", "--summary")]
            new, old = medians[command], medians[twin]
            figures = [f"{new / 1e6:.3g}", f"{old / 1e6:.3g}", f"{new / old:.2f}"]
            memory = [f"{max(x.peak_megabytes, default=0):.0f}" for x in (command, twin)]
            _baseline_rows.append([" ".join(job), *figures, *memory])
    return {command: medians[command] for command in twins}


def print_over_baseline() -> None:
    """Prints each parapetri command that was timed beside the same on the baseline binary."""
    if _baseline_rows:
        print()
        heading = ["Command", "M/s", "Baseline, M/s", "Ratio", "MB", "Baseline, MB"]
        print_table([heading, *_baseline_rows])


def print_table(rows: list[list[str]]) -> None:
    """Prints Markdown. The first row is the heading."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("| " + " | ".join(cells) + " |")


def verdict(ratio: float, goal: float) -> list[str]:
    return [f"{ratio:.2f}", f"{goal}" + ("" if ratio >= goal else " MISSED")]
