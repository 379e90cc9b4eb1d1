#!/usr/bin/env python3
"""Prints how much more time and memory ten times the net takes, in each reader and command."""

import argparse
import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from harness import PARAPETRI, ROOT, Command, build, median_speeds, print_table

FOLDER = ROOT / "target" / "scaling"

# Each is a ring of n stations, written out in full, with parameters if the format has them.


def _each(n: int, template: str) -> str:
    return "".join(template.format(i=i, next=(i + 1) % n) for i in range(n))


def ppn(n: int) -> str:
    return _each(
        n,
        "param r{i} = 1\nlet f{i}(x) = x\nplace P{i} = 1\nmeasure m{i} = mean(#P{i})\n"
        "transition T{i} {{ delay exponential(rate = f{i}(r{i})); in P{i}; out P{next} }}\n",
    )


def own_json(n: int) -> str:
    def transition(i: int) -> dict[str, object]:
        arcs = {"inputs": [{"place": f"P{i}"}], "outputs": [{"place": f"P{(i + 1) % n}"}]}
        return {"name": f"T{i}", "delay": f"exponential(rate = r{i})", **arcs}

    return json.dumps(
        {
            "params": {f"r{i}": f"r{i + 1}" if i + 1 < n else 1 for i in range(n)},
            "places": [{"name": f"P{i}", "tokens": 1} for i in range(n)],
            "transitions": [transition(i) for i in range(n)],
        }
    )


def pnml(n: int) -> str:
    stations = _each(
        n,
        '<definition id="r{i}" expression="1"/><place id="P{i}"><initialMarking><value>1</value>'
        "</initialMarking><capacity><value>9</value></capacity></place>"
        '<transition id="T{i}"><timed><value>true</value></timed>'
        '<toolspecific tool="PIPE" rateDefinition="r{i}"/></transition>'
        '<arc id="a{i}" source="P{i}" target="T{i}"/>'
        '<arc id="b{i}" source="T{i}" target="P{next}"/>\n',
    )
    return f'<pnml><net id="n">{stations}</net></pnml>'


def pnpro(n: int) -> str:
    nodes = _each(
        n,
        '<constant name="k{i}" consttype="INTEGER" value="1"/><place name="P{i}" marking="k{i}"/>'
        '<template name="unused{i}" type="REAL"/><transition name="T{i}" type="EXP"/>\n',
    )
    arcs = _each(
        n,
        '<arc kind="INPUT" tail="P{i}" head="T{i}"/>'
        '<arc kind="OUTPUT" tail="T{i}" head="P{next}"/>\n',
    )
    return f'<project><gspn name="n"><nodes>{nodes}</nodes><edges>{arcs}</edges></gspn></project>'


def net(n: int) -> str:
    transitions = "".join(
        f"T 1.0 1 0 1 0 1 1 1 1 1 1 0\n1 {i + 1} 0 0\n1\n1 {(i + 1) % n + 1} 0 0\n0\n"
        for i in range(n)
    )
    nodes = _each(n, "k{i} 1 1 1 0\n") + _each(n, "P{i} 1 1 1 1 1 0\n")
    return f"|0|\n|\nf {n} {n} 0 {n} 0 0 0\n{nodes}{transitions}"


def andl(n: int) -> str:
    constants, places = _each(n, "int k{i} = 1;\n"), _each(n, "P{i} = k{i};\n")
    transitions = _each(n, "T{i} :: [P{i} - 1] & [P{next} + k{i}] : k{i};\n")
    return f"spn {{ constants: {constants} places: {places} transitions: {transitions} }}"


def mpn(n: int) -> str:
    transitions = _each(n, "\tT{i}:rate:1 IN P{i} OUT P{next}\n")
    return "Places\n" + _each(n, "\tP{i} 1\n") + "Transitions\n" + transitions


def proc(n: int) -> str:
    body = "forever {{\nwait e{i}\ndo work takes constant(1)\nnotify e{next}\n}}"
    return _each(n // 4, "process S{i} {{\nnotify e{i}\n" + body + "\n}}\n")


READERS: dict[str, Callable[[int], str]] = {
    "ppn": ppn,
    "json": own_json,
    "pnml": pnml,
    "PNPRO": pnpro,
    "net": net,
    "andl": andl,
    "mpn": mpn,
    "proc": proc,
}
RING = "nets/ring.ppn --set queues={n}"
CLOCKED_RING = "experiments/nets/clocked-ring.ppn --set queues={n}"
COMMANDS = {
    "`run --until`": f"run {RING} --until 2 --engine seq",
    "`run`, `blocks`": f"run {RING} --until 2 --engine blocks",
    "`run`, `tfp`": f"run {RING} --until 2 --engine tfp",
    "`run`, `lockstep`": f"run {CLOCKED_RING} --until 2 --engine lockstep",
    "`run --json`": f"run {RING} --until 2 --engine seq --json",
    "`run --report`": f"run {RING} --until 2 --engine seq --report -",
    "`check`": f"check {RING}",
    "`reduce`": f"reduce {RING}",
    "`solve`, by states": "solve nets/central-server.ppn --set disks=1 --set jobs={n}",
    "`draw`": f"draw {RING}",
    "`draw --max-nodes`": f"draw {RING} --max-nodes 1e9",
    "`draw --format dot`": f"draw {RING} --format dot",
    **{
        f"`convert` to `.{ending}`": f"convert {RING} --firing race {FOLDER}/out.{ending}"
        for ending in ["ppn", "json", "pnml", "PNPRO"]
    },
}


def _write(ending: str, n: int) -> None:
    (FOLDER / f"ring-{n}.{ending}").write_text(READERS[ending](n))


def row(name: str, line: str, size: int, rounds: int) -> list[str]:
    # With one firing to count, a speed is the inverse of the time.
    small, large = (
        Command((str(PARAPETRI), *line.format(n=n).split()), lambda _: 1, keeps_output=False)
        for n in (size, 10 * size)
    )
    speeds = median_speeds([small, large], rounds)
    memory = [max(command.peak_megabytes) for command in (small, large)]
    times = [f"{1 / speeds[large]:.2g}", f"{speeds[small] / speeds[large]:.1f}"]
    return [name, *times, f"{memory[1]:.0f}", f"{memory[1] / memory[0]:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50_000, help="stations of the smaller net")
    parser.add_argument("--rounds", type=int, default=1, help="runs of each; the median counts")
    options = parser.parse_args()
    build()
    FOLDER.mkdir(exist_ok=True)
    # Children report the peak memory of this process as their own, so it must stay small.
    with ProcessPoolExecutor(1) as other:
        for ending in READERS:
            list(other.map(_write, [ending] * 2, [options.size, 10 * options.size]))
    reading = {
        f"reading `.{ending}`": f"run {FOLDER}/ring-{{n}}.{ending} --until 0 --engine seq --summary"
        for ending in READERS
    }
    jobs = (reading | COMMANDS).items()
    rows = [row(name, line, options.size, options.rounds) for name, line in jobs]
    print_table([["Job", "Seconds", "Over a tenth", "MB", "Over a tenth"], *rows])


if __name__ == "__main__":
    main()
