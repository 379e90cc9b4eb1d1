#!/usr/bin/env python3
"""Checks that imports run one way: down the layers of lib.rs, and in no circle of files."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"
USE = re.compile(r"^ *(pub\S* )?use ([^;]+);", re.MULTILINE)

Module = tuple[str, ...]


def module_of(file: Path) -> Module:
    parts = file.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] == "mod" else parts


def code_of(file: Path) -> str:
    """Without its comments and its tests."""
    return re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod tests {")[0])


def paths_in(tree: str) -> Iterator[list[str]]:
    """`a::{b, c::d}` has the paths a::b and a::c::d."""
    open_paths: list[list[str]] = [[]]
    path: list[str] = []
    for token in re.findall(r"\w+|[{},]", re.sub(r" as \w+", "", tree) + ","):
        if token == "{":
            open_paths.append(open_paths[-1] + path)
            path = []
        elif token in ",}":
            if path:
                yield open_paths[-1] + path
            path = []
            if token == "}":
                open_paths.pop()
        else:
            path.append(token)


def definer(code: dict[Module, str], module: Module, path: list[str]) -> Module | None:
    """The module that defines what a path names, through re-exports. None for another crate's."""
    if path[0] == "crate":
        module, path = (), path[1:]
    elif path[0] != "super" and (*module, path[0]) not in code:
        return None
    while path and (path[0] == "super" or (*module, path[0]) in code):
        module = module[:-1] if path[0] == "super" else (*module, path[0])
        path = path[1:]
    if module not in code or (path and re.search(rf"\bmod {path[0]};", code[module])):
        return None
    for is_public, tree in USE.findall(code[module]):
        for exported in paths_in(tree):
            if is_public and path[:1] == exported[-1:]:
                return definer(code, module, exported)
    return module


def imports(code: dict[Module, str], module: Module) -> set[Module]:
    """A re-export only gives something another name, so it does not count."""
    text = code[module]
    paths = [path for public, tree in USE.findall(text) if not public for path in paths_in(tree)]
    paths += [path.split("::") for path in re.findall(r"\b[a-z_]+(?:::\w+)+", USE.sub("", text))]
    found = (definer(code, module, path) for path in paths)
    return {other for other in found if other is not None and other != module}


def main() -> int:
    layers = [*re.findall(r"^mod (\w+);", (SOURCE / "lib.rs").read_text(), re.MULTILINE), "cli"]
    files = [file for file in SOURCE.rglob("*.rs") if file.parent != SOURCE]
    code = {module_of(file): code_of(file) for file in files if file.stem != "tests"}
    graph = {module: imports(code, module) for module in code}
    errors = [
        f"{'::'.join(module)} imports {'::'.join(other)}, which is in a later layer"
        for module, others in graph.items()
        for other in others
        if layers.index(other[0]) > layers.index(module[0])
    ]
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        errors.append("a circle of imports: " + " <- ".join("::".join(x) for x in error.args[1]))
    for message in errors:
        print(message, file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
