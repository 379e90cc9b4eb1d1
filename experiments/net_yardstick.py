#!/usr/bin/env python3
"""Writes a Rust event loop for one `race` net: the baseline for speed on everyday nets.

    parapetri convert NET net.json && net_yardstick.py net.json > loop.rs
    rustc --edition=2021 -O -Ccodegen-units=1 loop.rs && ./loop UNTIL [REPLICATIONS]

The program prints its firings, and then each transition's count. It is a next-reaction loop with
every arc, guard and rate written out. It keeps a count and a sum of times for each transition, and
has no measures, no rule for ties, no overflow checks and a floating-point clock. Several servers
need an exponential delay.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

Node = dict[str, Any]

TOKEN = re.compile(
    r'\s*(#"[^"]*"|#[\w.]+(?:\[[^\]]*\])?|\d*\.?\d+(?:e[-+]?\d+)?|\w+|&&|\|\||[<>=!]=|\S)'
)
COMPARISONS = ("<", "<=", "==", "!=", ">=", ">")
BINDING = {"||": 1, "&&": 2, "+": 4, "-": 4, "*": 5, "/": 5, "%": 5, "^": 7}
BINDING |= dict.fromkeys(COMPARISONS, 3)
PREFIX_BINDING = 6
# Beyond this many timers a tournament tree finds the earliest.
SCAN_LIMIT = 16
# Beyond this many, rustc takes too long over the loop.
MAX_TRANSITIONS = 2000


class Unsupported(Exception):
    """The net has something that the loop cannot express."""


class Formula:
    """An expression or a distribution, as Rust over f64, with the places that it reads.

    An exponential distribution gives its rate, and any other gives a draw.
    """

    def __init__(self, text: object, places: dict[str, int]) -> None:
        self.tokens: list[str] = TOKEN.findall(str(text))[::-1]
        self.places = places
        self.reads: set[int] = set()
        try:
            self.rust = self.expression(0)
        except (IndexError, KeyError):
            raise Unsupported(f"the formula `{text}`") from None

    def expression(self, floor: int) -> str:
        left = self.operand()
        while self.tokens and BINDING.get(self.tokens[-1], 0) > floor:
            operator = self.tokens.pop()
            right = self.expression(BINDING[operator] - (operator == "^"))
            left = binary(operator, left, right)
        return left

    def operand(self) -> str:
        token = self.tokens.pop()
        if token[0] == "#":
            place = self.places[token[1:].strip('"')]
            self.reads.add(place)
            return f"(self.m[{place}] as f64)"
        if token == "-":
            return f"(-{self.expression(PREFIX_BINDING)})"
        if token == "!":
            return f"flag({self.expression(PREFIX_BINDING)} == 0.0)"
        if token == "(":
            inner = self.expression(0)
            self.tokens.pop()
            return inner
        if token[0].isdigit():
            return f"{float(token)!r}_f64"
        values, named = [], {}
        while self.tokens.pop() != ")":
            key = ""
            if self.tokens[-2] == "=":
                key, _ = self.tokens.pop(), self.tokens.pop()
            values.append(self.expression(0))
            named[key] = values[-1]
        return call(token, values, named)


def binary(operator: str, left: str, right: str) -> str:
    if operator in ("||", "&&"):
        return f"flag({left} != 0.0 {operator} {right} != 0.0)"
    if operator in COMPARISONS:
        return f"flag({left} {operator} {right})"
    if operator == "^":
        return f"{left}.powf({right})"
    if operator == "%":
        return f"{left}.rem_euclid({right})"
    return f"({left} {operator} {right})"


def call(name: str, values: list[str], named: dict[str, str]) -> str:
    match name, values:
        case (("min" | "max"), [first, *others]):
            return first + "".join(f".{name}({value})" for value in others)
        case (("floor" | "ceil" | "abs" | "sqrt" | "exp"), [value]):
            return f"{value}.{name}()"
        case "log", [value]:
            return f"{value}.ln()"
        case "if", [condition, then, otherwise]:
            return f"(if {condition} != 0.0 {{ {then} }} else {{ {otherwise} }})"
        case "constant", [value]:
            return value
        case "exponential", [value]:
            return value if "rate" in named else f"(1.0 / {value})"
        case "uniform", [low, high]:
            return f"({low} + ({high} - {low}) * self.unit())"
        case "weibull", [_, _]:
            return f"({named['scale']} * self.exp().powf(1.0 / {named['shape']}))"
        case "erlang", _:
            stages = f"(0..{named['k']} as u32).map(|_| self.exp()).sum::<f64>()"
            return f"({stages} * {named['mean']} / {named['k']})"
    raise Unsupported(f"`{name}`")


def check(net: Node) -> None:
    if net.get("firing") != "race":
        raise Unsupported("the `hold` rule")
    if "stop_when" in net:
        raise Unsupported("`stop when`")
    if len(net["transitions"]) > MAX_TRANSITIONS:
        raise Unsupported(f"more than {MAX_TRANSITIONS} transitions")
    for transition in net["transitions"]:
        for clause in ("memory", "first", "stop_after"):
            if clause in transition:
                raise Unsupported(f"`{clause}`")
        if any("weight" in arc for arc in transition.get("inputs", [])):
            raise Unsupported("a weight on an input arc")
        if any(isinstance(arc.get("count"), str) for arc in transition.get("branches", [])):
            raise Unsupported("a branch whose count varies")


def dispatch(name: str, returns: str, arms: list[str]) -> str:
    cases = "".join(f"{k} => {arm}, " for k, arm in enumerate(arms))
    body = f"match k {{ {cases}_ => unreachable!() }}"
    return f"#[inline(always)] fn {name}(&mut self, k: usize){returns} {{ {body} }}"


class Generator:
    """The Rust for one net, as `parapetri convert` writes it in JSON."""

    def __init__(self, net: Node) -> None:
        check(net)
        self.marking = [place.get("tokens", 0) for place in net["places"]]
        self.places = {place["name"]: i for i, place in enumerate(net["places"])}
        self.transitions: list[Node] = net["transitions"]
        self.numbers = range(len(self.transitions))
        delays = [transition.get("delay", "constant(0)") for transition in self.transitions]
        self.timed = [t for t in self.numbers if delays[t] != "constant(0)"]
        self.immediate = [t for t in self.numbers if delays[t] == "constant(0)"]
        self.immediate.sort(key=lambda t: -self.priority(t))
        # Writing a transition's update fills in the places that it depends on.
        self.reads: list[set[int]] = [set() for _ in self.numbers]
        self.updates = [f"{{ {self.update(t)} }} " for t in self.numbers]

    def priority(self, t: int) -> int:
        return int(self.transitions[t].get("priority", 0))

    def formula(self, text: object, reads: set[int] | None = None) -> str:
        formula = Formula(text, self.places)
        if reads is not None:
            reads |= formula.reads
        return formula.rust

    def arcs(self, t: int, kind: str, reads: set[int] | None = None) -> list[tuple[int, str]]:
        """Each arc's place and count."""
        arcs = []
        for arc in self.transitions[t].get(kind, []):
            count = arc.get("count", 1)
            rust = count if isinstance(count, int) else f"({self.formula(count, reads)} as i64)"
            arcs.append((self.places[arc["place"]], str(rust)))
        return arcs

    def enabled(self, t: int) -> str:
        tests, reads = [], self.reads[t]
        for kind, comparison in (("inputs", ">="), ("inhibitors", "<")):
            for place, count in self.arcs(t, kind, reads):
                reads.add(place)
                tests.append(f"(self.m[{place}] {comparison} {count})")
        if "guard" in self.transitions[t]:
            tests.append(f"({self.formula(self.transitions[t]['guard'], reads)} != 0.0)")
        return " & ".join(tests) or "true"

    def update(self, t: int) -> str:
        """Brings a transition's ready bit or timer in line with the marking."""
        transition, enabled = self.transitions[t], self.enabled(t)
        if t in self.immediate:
            word, bit = divmod(self.immediate.index(t), 64)
            ready = f"self.ready[{word}]"
            return f"{ready} = {ready} & !(1 << {bit}) | (({enabled}) as u64) << {bit};"
        slot = self.timed.index(t)
        if transition["delay"].startswith("exponential"):
            rate = self.formula(transition["delay"], self.reads[t]) + self.times_degree(t)
            return (
                f"let speed = if {enabled} {{ {rate} }} else {{ 0.0 }}; self.pace({slot}, speed);"
            )
        if transition.get("servers", 1) != 1:
            raise Unsupported("several servers with a delay that is not exponential")
        due = f"self.now + {self.formula(transition['delay'])}"
        return (
            f"let on = flag({enabled}); if on != self.speed[{slot}] {{ self.speed[{slot}] = on; "
            f"let due = if on == 0.0 {{ f64::INFINITY }} else {{ {due} }}; "
            f"self.set({slot}, due); }}"
        )

    def times_degree(self, t: int) -> str:
        """The factor by which several servers multiply a rate."""
        servers, inputs = self.transitions[t].get("servers", 1), self.arcs(t, "inputs")
        if servers == 1 or not inputs:
            return ""
        limits = [f"(self.m[{place}] / ({count} as i64).max(1))" for place, count in inputs]
        limits += [] if servers == "infinite" else [f"{servers}_i64"]
        return f" * {limits[0]}" + "".join(f".min({limit})" for limit in limits[1:]) + " as f64"

    def move_tokens(self, t: int) -> tuple[str, set[int]]:
        """The code, and the places that it may change."""
        moves = [(place, f"-{count}") for place, count in self.arcs(t, "inputs")]
        moves += self.arcs(t, "outputs")
        code = "".join(f"let d{k} = {count}; " for k, (_, count) in enumerate(moves))
        code += "".join(f"self.m[{place}] += d{k}; " for k, (place, _) in enumerate(moves))
        changed = {p for p, _ in moves if sorted(n for q, n in moves if q == p) != ["-1", "1"]}
        branches, below = self.transitions[t].get("branches", []), 0.0
        if branches:
            total = float(sum(arc.get("weight", 1) for arc in branches))
            code += f"let u = self.unit() * {total}; "
        for arc in branches:
            place, above = self.places[arc["place"]], below + arc.get("weight", 1)
            picked = f"((u >= {below}) & (u < {above})) as i64"
            code += f"self.m[{place}] += {picked} * {arc.get('count', 1)}; "
            changed.add(place)
            below = above
        return code, changed

    def fire(self, t: int) -> str:
        code, changed = self.move_tokens(t)
        if t in self.timed:
            slot = self.timed.index(t)
            code += f"self.speed[{slot}] = 0.0; self.due[{slot}] = f64::INFINITY; {self.updates[t]}"
            code += f"if TREE && self.speed[{slot}] == 0.0 {{ self.climb({slot}) }} "
        else:
            code += self.updates[t]
        code += "".join(self.updates[u] for u in self.numbers if u != t and self.reads[u] & changed)
        accounts = f"self.count[{t}] += 1; self.sum[{t}] += self.now;"
        return f"#[inline] fn fire{t}(&mut self) {{ {accounts} {code}}}"

    def program(self) -> str:
        weights = [self.formula(self.transitions[t].get("weight", 1)) for t in self.immediate]
        slots = max(SCAN_LIMIT, 1 << (len(self.timed) - 1).bit_length())
        lines = [
            Path(__file__).with_suffix(".rs").read_text(encoding="utf-8"),
            "impl Sim {",
            *(self.fire(t) for t in self.numbers),
            dispatch("ring", "", [f"self.fire{t}()" for t in self.timed]),
            dispatch("flash", "", [f"self.fire{t}()" for t in self.immediate]),
            dispatch("weight", " -> f64", weights),
            f"fn boot(&mut self) {{ {''.join(self.updates)}}}",
            "}",
            f"const P: usize = {len(self.places)};",
            f"const T: usize = {len(self.transitions)};",
            f"const TIMED: usize = {len(self.timed)};",
            f"const N: usize = {slots};",
            f"const W: usize = {len(self.immediate) // 64 + 1};",
            f"const TREE: bool = {str(len(self.timed) > SCAN_LIMIT).lower()};",
            f"const RANK: &[i64] = &{[self.priority(t) for t in self.immediate]};",
            f"const START: [i64; P] = {self.marking};",
        ]
        return "\n".join(lines)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        print(Generator(json.loads(Path(sys.argv[1]).read_bytes())).program())
    except Unsupported as reason:
        sys.exit(f"the loop cannot express {reason}")


if __name__ == "__main__":
    main()
