#!/usr/bin/env python3
"""Times nets/fft.proc as threads of SystemC, and as the cycle that `reduce` extracts from it.

It needs a C++ compiler and SystemC (Debian's libsystemc-dev).
"""

import json
import os
import statistics
import subprocess
import time
from pathlib import Path
from typing import Any

from harness import PARAPETRI, ROOT, build, print_table

FRAMES, ROUNDS = 500_000, 3
# Table 1 of the paper: the processes and the cycle.
PUBLISHED = (43.22, 28.02)


def as_c(statements: list[dict[str, Any]]) -> str:
    """The statements that `reduce --json` prints, for a net whose choices are all nested."""
    text = ""
    for statement in statements:
        match statement:
            case {"run": str(line)}:
                text += line + (";\n" if "=" in line else "();\n")
            case {"if": {"arms": [[{"cases": [case]}, then]], "otherwise": otherwise}}:
                text += f"if ({case}) {{\n{as_c(then)}}} else {{\n{as_c(otherwise)}}}\n"
            case {"loop": {"before": before, "condition": {"cases": [case]}, "after": after}}:
                text += f"for (;;) {{\n{as_c(before)}if (!({case})) break;\n{as_c(after)}}}\n"
            case _:
                raise ValueError(statement)
    return text.replace(".", "_")


def compiled(source: Path, *libraries: str) -> Path:
    program = ROOT / "target" / f"fft-{source.stem}"
    flags = ["-O2", "-std=c++17", "-I", str(ROOT / "experiments" / "fft")]
    subprocess.run(["c++", *flags, str(source), "-o", str(program), *libraries], check=True)
    return program


def timed(program: Path) -> tuple[float, str]:
    """The seconds, and the checksum of all that the sink has read."""
    start, settings = time.perf_counter(), os.environ | {"FRAMES": str(FRAMES)}
    done = subprocess.run([program], env=settings, check=True, capture_output=True, text=True)
    return time.perf_counter() - start, done.stdout.split()[-1]


def main() -> None:
    build()
    words = [str(PARAPETRI), "reduce", "nets/fft.proc", "--json"]
    program = json.loads(subprocess.check_output(words, cwd=ROOT))["program"]
    source = ROOT / "target" / "cycle.cpp"
    body = f"{as_c(program['prologue'])}for (;;) {{\n{as_c(program['cycle'])}}}\n"
    source.write_text(f'#include "actions.h"\nint main() {{\n{body}}}\n')
    programs = [compiled(ROOT / "experiments/fft/processes.cpp", "-lsystemc"), compiled(source)]
    rounds = [[timed(program) for program in programs] for _ in range(ROUNDS)]
    if len({checksum for runs in rounds for _, checksum in runs}) != 1:
        raise RuntimeError(f"the two programs disagree: {rounds}")
    ours = [statistics.median(runs[at][0] for runs in rounds) for at in range(2)]
    table = [["", "Processes, s", "Cycle, s", "Ratio"]]
    for name, (before, after) in [(f"{FRAMES:,} frames", ours), ("the paper", PUBLISHED)]:
        table.append([name, *(f"{figure:.3g}" for figure in (before, after, before / after))])
    print_table(table)


if __name__ == "__main__":
    main()
