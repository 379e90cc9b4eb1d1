"""The experiments of Thomas, of Geist and others, and of Roy. Run it through papers.sh."""

import argparse
import json
import statistics
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from harness import PARAPETRI, ROOT, build, print_table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Json = dict[str, Any]
BLUE, ORANGE, GREEN, GREY = "#005ab5", "#d55e00", "#008c64", "#999999"

# Thomas's table 8.1: conflict sets, and the best speedup on up to 16 processors.
SIX_NETS = {
    "pipe": (8, 9.8),
    "comm-channel": (3, 3.8),
    "multiprocessor": (6, 3.6),
    "db-one-at-a-time": (6, 2.9),
    "db-all-at-once": (2, 2.8),
    "central-server": (5, 2.1),
}
# His table 8.2: the time with maximal sets over that of the protocol, for five granules.
MAXIMAL_OVER_PROTOCOL = {"db-all-at-once": 658.2 / 61.5, "db-one-at-a-time": 129.6 / 104.4}
# Every process is a task and makes the whole handshake, as in his simulator.
AS_IN_1991 = "--engine tfp --grain 1 --no-shortcuts"
ON_CLOCKED = {"seq": "--engine seq", "lockstep": "--engine lockstep", "device": "--gpu"}


def call(arguments: str) -> Json:
    words = [str(PARAPETRI), *arguments.split(), "--json"]
    done = subprocess.run(words, cwd=ROOT, check=True, capture_output=True, text=True)
    result: Json = json.loads(done.stdout)
    return result


def run(arguments: str, repeats: int = 3) -> tuple[float, Json]:
    """The median microseconds of a firing, and the results of the last run."""
    runs = [call(f"run {arguments} --summary") for _ in range(repeats)]
    return statistics.median(1e6 * x["seconds"]["simulate"] / x["firings"] for x in runs), runs[-1]


@contextmanager
def figure(name: str, rows: int, columns: int) -> Iterator[list[Axes]]:
    page = Figure(figsize=(3.3 * columns + 0.6, 3.1 * rows), layout="constrained")
    panels = [page.add_subplot(rows, columns, number + 1) for number in range(rows * columns)]
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    yield panels
    folder = ROOT / "docs" / "figures"
    folder.mkdir(exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        page.savefig(folder / f"{name}.svg", metadata={"Date": None, "Creator": None})


def six_nets() -> None:
    heading = ["Net", "Conflict sets", "Thomas", "Predicted, 16", "Predicted, 2", "Measured, 2"]
    table = [[*heading, "Measured, 2, no added work"]]
    with figure("six-nets", 2, 3) as panels:
        for panel, (net, (sets, best)) in zip(panels, SIX_NETS.items(), strict=True):
            job = f"speedup nets/{net}.ppn {AS_IN_1991}"
            slow, bare = call(f"{job} --predict 16 --message-work 20"), call(f"{job} --predict 0")
            predicted = [point["speedup"] for point in slow["prediction"]["points"]]
            measured, unaided = ([x["speedup"] for x in c["measured"][:16]] for c in (slow, bare))
            panel.axhline(best, color=GREY, label="Thomas's best")
            panel.plot(range(1, 17), predicted, "--", color=ORANGE, label="predicted")
            panel.plot(range(1, len(measured) + 1), measured, "o", color=BLUE, label="measured")
            panel.set(title=net, ylim=(0, 10.5 if net == "pipe" else 5), xticks=[1, 4, 8, 12, 16])
            panel.set(xlabel="processors", ylabel="speedup")
            figures = [predicted[15], predicted[1], *(x[:2][-1] for x in (measured, unaided))]
            table.append([net, str(sets), str(best), *(f"{x:.2f}" for x in figures)])
        panels[0].legend(loc="lower right")
    print_table(table)


def model_size() -> None:
    """Thomas's figures 8.3 to 8.6. His sizes are lost with the figures, so these are ours."""
    series = {
        "jobs": ("central-server", "disks=2", "CpuQueue", [1, 2, 4, 8, 16, 32, 64]),
        "disks": ("central-server", "jobs=8", "CpuQueue", [1, 2, 3, 4, 6, 8, 10, 12]),
        "processors": ("multiprocessor", "memories=4", "ReplyQueue", [1, 2, 4, 8, 12, 16, 24]),
        "memories": ("multiprocessor", "processors=8", "ReplyQueue", [1, 2, 3, 4, 6, 8, 10]),
    }
    table = [["Net", "Size", "States", "`run`, ms", "Over size 1", "`solve`, ms", "Over size 1"]]
    with figure("model-size", 2, 2) as panels:
        for panel, (size, (net, other, place, sizes)) in zip(panels, series.items(), strict=True):
            simulated, solved = [], []
            for value in sizes:
                job = f"nets/{net}.ppn --set {other} --set {size}={value}"
                goal = f"--steady wait({place}) --confidence 0.99 --precision 0.2 --threads 1"
                goal += " --stopper strict"
                runs = [call(f"run {job} {goal} --summary --seed {seed}") for seed in range(9)]
                simulated.append(1e3 * statistics.median(x["seconds"]["simulate"] for x in runs))
                solutions = [call(f"solve {job}") for _ in range(3)]
                solved.append(1e3 * statistics.median(x["seconds"]["solve"] for x in solutions))
            for times, label, colour in [(simulated, "run", BLUE), (solved, "solve", ORANGE)]:
                panel.semilogy(
                    sizes, [x / times[0] for x in times], "o-", color=colour, label=label
                )
            panel.set(title=net, xlabel=size, ylabel="time over that of size 1", ylim=(0.05, 1e6))
            cells = [x for times in (simulated, solved) for x in (times[-1], times[-1] / times[0])]
            shown = [f"{x:,.0f}" if x >= 100 else f"{x:.2g}" for x in cells]
            table.append([net, f"{sizes[-1]} {size}", f"{solutions[0]['states']:,}", *shown])
        panels[0].legend()
    print_table(table)


def conflict_resolution() -> None:
    policies = {
        "maximal sets, seq": ("--conflict maximal", ORANGE),
        "trials, tfp": ("--conflict trials --threads 1", BLUE),
        "keys, seq": ("--engine seq", GREEN),
    }
    table = [["Net", "Granules", *policies, "Maximal over trials", "Thomas"]]
    sizes = [3, 5, 7, 9, 11]
    with figure("conflicts", 1, 3) as panels:
        nets = ["db-all-at-once", "db-one-at-a-time", "clocked-locks"]
        for panel, net in zip(panels, nets, strict=True):
            times = []
            for granules in sizes:
                job = f"nets/{net}.ppn --until 5e4"
                if net == "clocked-locks":
                    job = f"experiments/nets/{net}.ppn --until {2**16 >> granules}"
                job += f" --set granules={granules}"
                times.append([run(f"{job} {flags}")[0] for flags, _ in policies.values()])
                if granules in (5, sizes[-1]):
                    his = MAXIMAL_OVER_PROTOCOL.get(net) if granules == 5 else None
                    cells = [f"{x:.3g}" for x in (*times[-1], times[-1][0] / times[-1][1])]
                    table.append([net, str(granules), *cells, f"{his:.3g}" if his else ""])
            for column, (label, (_, colour)) in enumerate(policies.items()):
                panel.semilogy(sizes, [x[column] for x in times], "o-", color=colour, label=label)
            panel.set(title=net, xlabel="granules", ylabel="µs a firing", ylim=(0.03, 1e4))
            panel.set(xticks=sizes)
        panels[0].legend()
    print_table(table)


def risk() -> None:
    risks = [0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.3]
    table = [["Delays", "Risk", "µs a firing", "Recoveries a firing", "Retries"]]
    with figure("risk", 1, 2) as (speed, retries):
        for label, shape, colour in [("gamma, shape 100", 100, BLUE), ("exponential", 1, ORANGE)]:
            job = f"experiments/nets/delay-ring.ppn --set shape={shape} --until 400 --engine blocks"
            runs = [run(f"{job} --threads 2 --grain 1000 --risk {x}") for x in risks]
            labels = [f"{x:g}" for x in risks]
            speed.semilogy(labels, [1 / time for time, _ in runs], "o-", color=colour, label=label)
            retries.plot(labels, [x["protocol"]["retries"] for _, x in runs], "o-", color=colour)
            for given, (time, x) in zip(labels, runs, strict=True):
                if given not in ("0", "1e-06", "0.01", "0.3"):
                    continue
                recoveries = x["protocol"]["recoveries"] / x["firings"]
                cells = [f"{time:.2g}", f"{recoveries:.2g}", str(x["protocol"]["retries"])]
                table.append([label, given, *cells])
        speed.set(xlabel="risk", ylabel="million firings a second")
        retries.set(xlabel="risk", ylabel="retries", yticks=range(4))
        for panel in (speed, retries):
            panel.tick_params(axis="x", labelsize=8)
        retries.legend(*speed.get_legend_handles_labels(), loc="upper left")
    print_table(table)


def aggregation() -> None:
    job, module = "nets/torus.ppn --set side=32 --until 600", 21
    sizes = [1, 2, 4, 16, 64, 256, 512]
    times = [run(f"{job} --engine blocks --threads 2 --grain {module * x}")[0] for x in sizes]
    sequential = run(f"{job} --engine seq")[0]
    with figure("aggregation", 1, 1) as (panel,):
        panel.axhline(sequential, color=GREY, label="seq")
        panel.semilogx(sizes, times, "o-", color=BLUE, label="blocks, 2 threads", base=2)
        panel.set(xlabel="modules of 21 nodes in a block", ylabel="µs a firing", ylim=(0, None))
        panel.set_xticks(sizes[:1] + sizes[2:6], [str(x) for x in sizes[:1] + sizes[2:6]])
        panel.legend()
    cells = [f"{x:.2g}" for x in (*times, sequential)]
    print_table([["Modules in a block", *map(str, sizes), "seq"], ["µs a firing", *cells]])


def step_times(job: str, until: int) -> tuple[dict[str, float], Json]:
    """The microseconds of a unit of time on each engine, and what the device reports."""
    call(f"run {job} --until 1 --gpu --summary")  # lets the driver keep its compiled kernels
    runs = {name: run(f"{job} --until {until} {flags}", 1) for name, flags in ON_CLOCKED.items()}
    times = {name: time * x["firings"] / until for name, (time, x) in runs.items()}
    return times, runs["device"][1]["device"]


def against_size() -> None:
    families = {
        "philosophers": ("--set steps=1 --set philosophers", [10, 100, 1000, 10_000, 100_000]),
        "lattice-boltzmann": ("--set jitter=0 --set side", [2, 3, 6, 12, 24]),
    }
    table = [["Net", "Size", *(f"{name}, µs" for name in ON_CLOCKED), "Steering", "Accounts"]]
    with figure("against-size", 1, 2) as panels:
        for panel, (net, (flags, sizes)) in zip(panels, families.items(), strict=True):
            times = []
            for size in sizes:
                nodes = 5 * size if net == "philosophers" else 30 * size**3
                steps = min(4000, max(100, 10_000_000 // nodes))
                found, device = step_times(f"nets/{net}.ppn {flags}={size}", steps)
                times.append(found)
                moved = (device[f"{x}_bytes"] / device["steps"] for x in ("control", "account"))
                cells = [f"{x:,.0f}" if x >= 100 else f"{x:.2g}" for x in (*found.values(), *moved)]
                table.append([net, f"{size:,}", *cells])
            for name, colour in zip(ON_CLOCKED, (GREEN, BLUE, ORANGE), strict=True):
                label = "software device" if name == "device" and device["software"] else name
                panel.loglog(sizes, [x[name] for x in times], "o-", color=colour, label=label)
            panel.set(title=net, xlabel=flags.split()[-1], ylabel="µs a step")
            panel.minorticks_off()
            panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panels[0].legend()
    print(f"The device is {device['adapter']}.\n")
    print_table(table)


def torus_table() -> None:
    """Roy's table 1: about a million firings of 1,024 modules."""
    rows = []
    for name, flags in {**ON_CLOCKED, "blocks": "--engine blocks"}.items():
        # A device in software takes minutes, so it makes a tenth of the run.
        until = 400 if name == "device" else 4000
        job = f"nets/torus.ppn --set side=32 --until {until} {flags}"
        rows.append((name, run(job, 1 if name == "device" else 3)[0]))
    cells = [[name, f"{x:.3g}", f"{rows[0][1] / x:.2g}"] for name, x in rows]
    print_table([["Engine", "Seconds for a million firings", "Speed over seq"], *cells])


def main() -> None:
    on_device = [against_size, torus_table]
    everything = [six_nets, model_size, conflict_resolution, risk, aggregation, *on_device]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[x.__name__ for x in everything])
    only = parser.parse_args().only
    chosen = [x for x in everything if only is None or x.__name__ in only]
    build("gpu" if any(x in on_device for x in chosen) else "")
    for experiment in chosen:
        experiment()
        print()


if __name__ == "__main__":
    main()
