#!/usr/bin/env python3
"""Writes seeded random nets that between them use all of the net language: `random_nets.py SEED`.

Most stay alive and bounded, so that a run says something. A few have a fault put in on purpose.
"""

import random
import sys

FAULTS = [
    "delay exponential(rate = 2.5 - #Fuse)",
    "delay exponential(rate = sqrt(2 - #Fuse))",
    "delay exponential(mean = 3 - #Fuse)",
    "delay exponential(rate = 1 / abs(3 - #Fuse))",
    "delay uniform(#Fuse, 2.5)",
    "delay constant(1); weight 2 - #Fuse",
    "delay constant(1); guard sqrt(2 - #Fuse)",
    "delay constant(1); out Heap count 2 - #Fuse",
    "delay constant(1); out Heap count 1 + (#Fuse > 2) / 2",
    "delay constant(0.1); out Heap count 1 + 9 * #Heap",
    # Not an error, but the run starts again on a finer clock.
    "delay constant(1 - 0.999999 * (#Fuse == 3)); inhibit Heap count 20; out Heap",
]
# This takes millions of firings to show, so it is rare.
TIMELESS_LOOP = "guard #Fuse > 2; in Heap; out Heap"
# Only `hold` gets there in time, as it makes firings in batches.
TOKEN_OVERFLOW = "delay constant(1e-5); guard #Fuse > 2; in Flood; out Flood, Heap count 4e9"


class RandomNet:
    """One net. In a family of cells, each cell has the same nodes, linked to its neighbours'."""

    def __init__(self, seed: int) -> None:
        self.dice = random.Random(seed)
        self.race = self.chance(0.6)
        self.cells = self.dice.choice([20, 33, 64, 65, 130, 300]) if self.chance(0.25) else 0
        self.size = self.dice.randint(2, 4 if self.cells else 9)
        self.has_hub = self.chance(0.4)
        # Kernels have short cuts for plain nets, so some nets get few features and some many.
        self.richness = self.dice.choice([0, 0.3, 1, 1, 2])
        self.delays = self.dice.choice(["any", "any", "any", "exponential", "clocked"])
        self.transitions: list[str] = []

    def chance(self, probability: float) -> bool:
        return self.dice.random() < probability

    def feature(self, probability: float) -> bool:
        return self.chance(probability * self.richness)

    def pick(self, *choices: object) -> str:
        return str(self.dice.choice(choices))

    def place(self, number: int | None = None, local: bool = False) -> str:
        name = f"P{self.dice.randrange(self.size) if number is None else number}"
        if not self.cells:
            return name
        index = "i" if local else self.pick("i", "i", "(i + 1) % cells", "(i - 3) % cells")
        return f"{name}[{index}]"

    def tokens(self) -> str:
        return "#Hub" if self.has_hub and self.chance(0.1) else f"#{self.place()}"

    def amount(self, depth: int = 2) -> str:
        """An expression of the marking that is finite and not negative."""
        if depth == 0 or self.chance(0.25):
            return self.tokens() if self.chance(0.8) else self.pick(0.1, 0.5, 2, 3, "scale")
        a, b = self.amount(depth - 1), self.amount(depth - 1)
        if self.chance(0.15):
            return self.pick(
                f"exp(-{a})",
                f"log(1 + {a})",
                f"(1 + sin({a}))",
                f"(1 + cos({a}))",
                f"abs(tan(min({a}, 1)))",
                f"asin(min({a} / 9, 1))",
                f"acos(1 / (1 + {a}))",
                f"atan({a})",
                f"({a} ^ 0.7)",
                f"(0.5 ^ {a})",
                f"factorial(min({self.tokens()}, 4))",
                f"binomial(min({self.tokens()}, 6), 2)",
            )
        return self.pick(
            f"({a} + {b})",
            f"({a} + {b} + {self.tokens()})",
            f"({a} * {b})",
            f"({a} / (1 + {b}))",
            f"({a} / 3)",
            f"abs({a} - {b})",
            f"(({a} - {b}) % {self.pick(2, 3, 1.5)})",
            f"(-({a} % -3))",
            f"(min({a}, 5) ^ {self.pick(2, 3)})",
            f"min({a}, {b})",
            f"max({a}, {b}, 1)",
            f"floor({a} / 2)",
            f"ceil({a} / 3)",
            f"sqrt({a})",
            f"if({self.condition(depth - 1)}, {a}, {b})",
            f"({self.condition(depth - 1)})",
        )

    def condition(self, depth: int = 2) -> str:
        if depth > 0 and self.chance(0.35):
            a, b = self.condition(depth - 1), self.condition(depth - 1)
            return self.pick(f"({a} && {b})", f"({a} || {b})", f"!({a})")
        right = self.pick(0, 1, 2, 3, 1.5, self.tokens())
        return f"{self.amount(min(depth, 1))} {self.pick('<', '<=', '==', '!=', '>=', '>')} {right}"

    def length(self, fixed: bool = False) -> str:
        if not fixed and self.feature(0.15):
            return f"(0.25 + min({self.amount()}, 4))"
        return self.pick(0.1, 0.5, 1, 1, 2, 2.5, "(1 / 3)", "scale")

    def exponential(self) -> str:
        if self.feature(0.3):
            # A rate of 0 stops a timer under `race`.
            floor = "" if self.race and self.chance(0.7) else "0.2 + "
            return f"exponential(rate = {floor}{self.amount(3)})"
        return f"exponential({self.pick('mean', 'rate')} = {self.length()})"

    def clocked(self, fixed: bool = False) -> str:
        x = self.length(fixed)
        return self.pick(
            "constant(1)",
            f"constant({x})",
            f"geometric({self.pick(0.3, 0.8)})",
            f"discrete({x}: 1, 2: 0.5, {self.pick(0, 1, 1)}: 0.5)",
        )

    def continuous(self, fixed: bool = False) -> str:
        x, shape = self.length(fixed), self.pick(0.7, 1, 2, 3.5)
        return self.pick(
            f"uniform({self.pick(0, 0.05)}, {x})",
            f"erlang(k = {self.pick(1, 2, 3, 30)}, mean = {x})",
            f"gamma(shape = {shape}, scale = {x})",
            f"weibull(shape = {shape}, scale = {x})",
            f"weibull(shape = {shape}, scale = {x}, scale_sd = 0.1)",
            f"lognormal(mu = -0.5, sigma = {x} / 4)",
            f"normal(mean = {x}, sd = 0.7)",
            f"triangular(min = 0, mode = 0.1, max = {x})",
            f"pareto(shape = 2.5, scale = {x})",
            f"beta(alpha = {shape}, beta = {self.pick(0.5, 2)}, scale = {x})",
            f"histogram(0: 0, {x}: 0.7, 5: 0.3)",
        )

    def delay(self) -> str:
        if self.delays == "exponential" or (self.delays == "any" and self.chance(0.3)):
            return self.exponential()
        if self.chance(0.1):
            kind = self.pick("cyclic", "timetable") if self.race else "cyclic"
            return f"{kind}(period = {self.pick(1, 2.5)}, phase = {self.pick(0, 0.5)})"
        if self.delays == "clocked" or self.chance(0.2):
            return self.clocked()
        if self.chance(0.75):
            return self.continuous()
        # A part of another distribution may not read the marking.
        part = self.continuous(fixed=True)
        return self.pick(
            f"mixture({self.clocked(fixed=True)}: 0.3, {part}: 0.7)",
            f"shifted({part}, by = {self.pick(0.5, -0.01)})",
            f"capped({part}, at = 1)",
            f"if(scale > 1, {self.clocked()}, {self.continuous()})",
        )

    def timing(self, may_be_unlimited: bool) -> list[str]:
        servers = self.pick(1, 1, 1, 2, 3, "infinite" if may_be_unlimited else 1)
        clauses = [f"delay {self.delay()}", f"servers {servers}"]
        if self.race and self.feature(0.2):
            redraw = "redraw" if servers == "1" else "enabling"
            clauses.append(f"memory {self.pick('age', 'age', 'resample', redraw)}")
        if self.race and servers == "1" and self.feature(0.1):
            clauses.append(f"first {self.pick(0, 0.5, 3)}")
        if self.race and self.feature(0.01):
            clauses.append(f"stop after {self.pick(3, 100, 1000)}")
        return clauses

    def precedence(self) -> list[str]:
        clauses = []
        if self.chance(0.25):
            clauses.append(f"priority {self.pick(-1, 1, 2, 'i % 3' if self.cells else 3)}")
        if self.chance(0.35):
            weight = self.amount() if self.feature(0.4) else self.pick(0, 0.5, 2, 7)
            clauses.append(f"weight {weight}")
        return clauses

    def restrictions(self) -> list[str]:
        clauses = []
        if self.feature(0.25):
            clauses.append(f"guard {self.condition()}")
        if self.feature(0.2):
            count = f"1 + {self.tokens()}" if self.feature(0.1) else self.pick(1, 2, 4)
            clauses.append(f"inhibit {self.place()} count {count}")
        return clauses

    def mover(self) -> list[str]:
        """A transition that passes on the tokens it takes."""
        source, count = self.dice.randrange(self.size), self.pick(1, 1, 1, 2)
        # Immediate transitions only move tokens to higher places, so that they form no loop.
        immediate = source < self.size - 1 and self.chance(0.4)
        targets = range(source + 1 if immediate else 0, self.size)
        here, target = self.place(source, local=True), self.place(self.dice.choice(targets))
        clauses = self.precedence() + self.restrictions()
        varies = self.feature(0.08)
        if varies:
            count = self.pick(f"#{here}", f"min(#{here}, 2)", f"1 + {self.tokens()} % 2")
            clauses = [x for x in clauses if not x.startswith("guard")] + [f"guard #{here} > 0"]
        clauses.append(f"in {here} count {count}" + (" weight 3" if self.chance(0.1) else ""))
        if self.chance(0.3):
            other = self.place(self.dice.choice(targets))
            clauses.append(f"branch {target} count {count} weight 2, {other} count {count}")
        else:
            clauses.append(f"out {target} count {count}")
        if self.chance(0.3):
            joined = self.dice.choice([x for x in range(self.size) if x != source])
            moved = joined if immediate else None
            clauses.append(f"in {self.place(joined)}; out {self.place(moved)}")
        if self.has_hub and self.chance(0.6):
            clauses.append(f"in Hub; out {self.pick('Hub', 'Spent')}")
        return clauses + ([] if immediate else self.timing(may_be_unlimited=not varies))

    def add(self, clauses: list[str]) -> str:
        name = f"T{len(self.transitions)}"
        self.transitions.append(name)
        return f"transition {name}{self.family()} {{ {'; '.join(clauses)} }}"

    def family(self) -> str:
        return "[i in 0..cells - 1]" if self.cells else ""

    def overall(self, expression: str, joiner: str = "sum") -> str:
        """Closes an expression over the index of the cells."""
        if not self.cells:
            return expression
        return f"{joiner}(i in 0..{self.pick(0, 4, 'cells - 1')}: {expression})"

    def measure(self) -> str:
        transition = self.pick(*self.transitions) + ("[i]" if self.cells else "")
        amount = self.overall(self.amount(), self.pick("sum", "sum", "min", "max"))
        condition = self.overall(self.condition(), self.pick("any", "all"))
        return self.pick(
            f"mean({self.overall(f'2 * {self.tokens()} - {self.tokens()}')})",
            f"mean({amount})",
            f"mean({condition})",
            f"final({amount})",
            f"first({condition})",
            f"ever({condition})",
            f"first({self.overall(self.tokens(), 'max')} > 4)",
            self.overall(f"{self.pick('count', 'throughput', 'busy')}({transition})"),
            self.overall(f"wait({self.place()})"),
            f"mean({amount}) ^ 2 / (1 + {self.overall(f'count({transition})')})",
        )

    def fault(self) -> list[str]:
        clauses = self.pick(*FAULTS)
        if self.chance(0.02):
            clauses = TIMELESS_LOOP
        elif not self.race and self.chance(0.2):
            clauses = TOKEN_OVERFLOW
        return [
            "place Fuse, Heap = 1, Flood = 1e7",
            "transition Burn { delay uniform(0.5, 2); out Fuse }",
            f"transition Faulty {{ {clauses} }}",
        ]

    def text(self) -> str:
        lines = [f"firing {'race' if self.race else 'hold'}"]
        lines.append(f"param scale = {self.pick(0.75, 1.5)}")
        lines += [f"param cells = {self.cells}"] if self.cells else []
        for number in range(self.size):
            tokens = self.pick(1, 2, 4, 4, 25) if number == 0 else self.pick(0, 0, 1, 2)
            lines.append(f"place P{number}{self.family()} = {tokens}")
        if self.has_hub:
            lines.append(f"place Hub = {self.pick(1, 2, 5, 40)}, Spent")
            lines.append("transition Refill { delay uniform(0, 1); servers 8; in Spent; out Hub }")
        # A ring through all places keeps the net alive.
        for number in range(self.size):
            here, ahead = self.place(number, local=True), self.place((number + 1) % self.size)
            if self.chance(0.95):
                lines.append(self.add([f"in {here}; out {ahead}", *self.timing(True)]))
        for _ in range(self.dice.randint(1, 4 if self.cells else 12)):
            lines.append(self.add(self.mover()))
        if self.chance(0.3):
            door, out = self.place(local=True), self.place(local=True)
            lines.append(self.add([f"inhibit {door} count 3; out {door}", *self.timing(False)]))
            lines.append(self.add([f"in {out}; branch {out}, {out} count 0", *self.timing(True)]))
        if self.cells and self.chance(0.2):
            arcs = f"P0[i in 0..{self.pick(3, 19)}]"
            lines.append(f"transition Barrier {{ delay constant(0.5); in {arcs}; out {arcs} }}")
        if self.race and self.feature(0.06):
            lines.append(f"stop when {self.overall(self.tokens(), 'max')} >= {self.pick(5, 8)}")
        lines += self.fault() if self.chance(0.08) else []
        lines += [f"measure m{k} = {self.measure()}" for k in range(self.dice.randint(0, 4))]
        return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(RandomNet(int(sys.argv[1])).text(), end="")
