#!/usr/bin/env python3
"""Times `solve` on the kanban line, beside Storm if the Python package `stormpy` 2 is installed."""

import argparse
import importlib
import importlib.util
import json
import subprocess
import sys

from harness import PARAPETRI, ROOT, Command, build, print_table

PROJECT = ROOT / "target" / "kanban.PNPRO"


def storm() -> None:
    """Prints what `solve --json` would, with Storm's default methods."""
    stormpy, gspn = map(importlib.import_module, ["stormpy", "stormpy.gspn"])
    program, _ = gspn.build_jani_model(gspn.load_gspn_file(str(PROJECT)))
    # Parts enter at rate 1 while the first cell has a card.
    properties = stormpy.parse_properties("LRA=? [Cards_1>0]", program)
    model = stormpy.build_model(program, properties)
    value = stormpy.model_checking(model, properties[0])[model.initial_states[0]]
    print(
        json.dumps({"states": model.nr_states, "measures": {"throughput": {"value": value.value}}})
    )


def row(name: str, words: tuple[str, ...]) -> list[str]:
    cells = [name]

    def note(output: str) -> int:
        found = json.loads(output[output.index("{") :])
        cells.extend([f"{found['states']:,}", f"{found['measures']['throughput']['value']:.11f}"])
        return 1

    command = Command(words, note)
    seconds = 1 / command.speed()
    return [*cells, f"{seconds:.3g}", f"{command.peak_megabytes[0]:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cards", type=int, default=5)
    parser.add_argument("--storm", action="store_true", help="be the process that runs Storm")
    options = parser.parse_args()
    if options.storm:
        return storm()
    build()
    net = ("nets/kanban.ppn", "--set", f"cards={options.cards}")
    table = [["Solver", "States", "Throughput", "Seconds", "MB"]]
    table.append(row("`solve`", (str(PARAPETRI), "solve", *net, "--json")))
    if importlib.util.find_spec("stormpy"):
        convert = [str(PARAPETRI), "convert", *net, str(PROJECT)]
        subprocess.run(convert, cwd=ROOT, check=True, capture_output=True)
        version = importlib.import_module("importlib.metadata").version("stormpy")
        table.append(row(f"stormpy {version}", (sys.executable, __file__, "--storm")))
    return print_table(table)


if __name__ == "__main__":
    main()
