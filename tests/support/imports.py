"""Finds the import circles in a Rust crate: `python tests/support/imports.py host/NAME`.

A file imports another when it names something that the other defines, in a `use` or in its code.
Re-exports are followed to the defining file. `mod x;` and `pub use` import nothing by themselves,
and `#[cfg(test)]` code is left out.

Files may not import each other in a circle. Nor may the entries of one folder, where a subfolder
counts as one entry.
"""

import re
import sys
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)
    |[bc]?r(?P<hashes>\#*)".*?"(?P=hashes)
    |[bc]?"(?P<string>(?:\\.|[^"\\])*)"
    |b?'(?:\\.[^']*|[^'\\])'
    |'?(?:r\#)?\w+|::|\.\.|\S""",
    re.VERBOSE | re.DOTALL,
)
CFG_TEST = ["#", "[", "cfg", "(", "test", ")", "]"]
ITEMS = {"const", "enum", "fn", "static", "struct", "trait", "type", "union"}
OPENING, CLOSING = set("([{"), set(")]}")


@dataclass(eq=False)
class Module:
    file: Path
    # Of the module that the file holds, such as ("plan", "step").
    file_path: tuple
    parent: "Module | None"
    children: dict = field(default_factory=dict)
    defined: set = field(default_factory=set)
    aliases: dict = field(default_factory=dict)
    globs: list = field(default_factory=list)
    named: list = field(default_factory=list)


def tokenize(text):
    tokens = []
    for match in TOKEN.finditer(text):
        # Attributes name functions in strings: #[serde(with = "crate::time")].
        if re.fullmatch(r"\w+(::\w+)+", match["string"] or "") and tokens[-1] == "=":
            tokens += re.split("(::)", match["string"])
        # Without its `$`, a macro's body reads as plain code.
        elif not match["comment"] and match[0] != "$":
            tokens.append(match[0].removeprefix("r#"))
    return tokens


def group_end(tokens, start):
    """The index after the bracket that closes the one at `start`."""
    depth = 0
    for at in range(start, len(tokens)):
        depth += (tokens[at] in OPENING) - (tokens[at] in CLOSING)
        if depth == 0:
            return at + 1
    raise ValueError("a bracket is not closed")


def item_end(tokens, at):
    """The index after the item, field or statement that starts at `at`."""
    ends = {";", ","}
    while at < len(tokens) and tokens[at] not in CLOSING:
        if tokens[at] in ends:
            return at + 1
        if tokens[at] == "{":
            return group_end(tokens, at)
        if tokens[at] in ITEMS | {"impl"}:
            ends = {";"}
        at = group_end(tokens, at) if tokens[at] in OPENING else at + 1
    return at


def without_tests(tokens):
    kept, at = [], 0
    while at < len(tokens):
        if tokens[at : at + len(CFG_TEST)] == CFG_TEST:
            at = item_end(tokens, at)
        else:
            kept.append(tokens[at])
            at += 1
    return kept


def use_tree(tokens):
    """Yields the path and the local name of each leaf of a `use`. A glob's name is `*`."""
    prefixes, path, name = [[]], [], None
    for before, token in pairwise(["", *tokens, ","]):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = []
        elif token in ("}", ","):
            if path:
                whole = prefixes[-1] + path
                if whole[-1] == "*":
                    name = whole.pop()
                elif whole[-1] == "self":
                    whole.pop()
                yield whole, name or whole[-1]
            path, name = [], None
            if token == "}":
                prefixes.pop()
        elif before == "as":
            name = token
        elif token not in ("::", "as"):
            path.append(token)


def is_public(tokens, at):
    if at and tokens[at - 1] == ")":
        while tokens[at] != "(":
            at -= 1
    return at > 0 and tokens[at - 1] == "pub"


def read_use(module, tokens, at):
    end = tokens.index(";", at)
    for path, name in use_tree(tokens[at + 1 : end]):
        if name == "*":
            module.globs.append([*path, "self"])
            continue
        module.aliases[name] = path
        if not is_public(tokens, at):
            module.named.append(path)
    return end


def read_mod(module, tokens, at, folder):
    name = tokens[at + 1]
    if tokens[at + 2] == "{":
        end = group_end(tokens, at + 2)
        module.children[name] = Module(module.file, module.file_path, module)
        read_tokens(module.children[name], tokens[at + 3 : end - 1], folder / name)
        return end
    file = folder / f"{name}.rs"
    if not file.exists():
        file = folder / name / "mod.rs"
    module.children[name] = read_file(file, (*module.file_path, name), module, folder / name)
    return at + 2


def read_path(module, tokens, at):
    end = at + 1
    while tokens[end] == "::" and tokens[end + 1].isidentifier():
        end += 2
    path = tokens[at:end:2]
    # A lone word in lower case is a variable, unless it is called.
    if len(path) > 1 or path[0][0].isupper() or tokens[end] in ("(", "!", "::"):
        module.named.append(path)
    return end


def read_tokens(module, tokens, folder):
    tokens = [";", *tokens, ";"]
    # For each open brace, whether it is a macro's, whose items are the module's own.
    braces, at = [], 1
    while at < len(tokens):
        before, token = tokens[at - 1], tokens[at]
        if token == "use" and tokens[at + 1] != "<":
            at = read_use(module, tokens, at)
        elif token == "mod":
            at = read_mod(module, tokens, at, folder)
        elif token.isidentifier() and (before in ITEMS or tokens[at - 2] == "macro_rules"):
            if all(braces):
                module.defined.add(token)
            at += 1
        elif token.isidentifier() and before not in (".", "::"):
            at = read_path(module, tokens, at)
        else:
            if token == "{":
                braces.append(before == "!")
            elif token == "}":
                braces.pop()
            at += 1


def read_file(file, file_path, parent, folder):
    module = Module(file, file_path, parent)
    read_tokens(module, without_tests(tokenize(file.read_text())), folder)
    return module


def read_crate(source):
    roots = [file for file in (source / "lib.rs", source / "main.rs") if file.exists()]
    if not roots:
        raise FileNotFoundError(f"{source} has no lib.rs or main.rs")
    return [read_file(root, (), None, source) for root in roots]


def files_of(crate):
    """Its source files, but for those that only its tests have."""
    modules, files = read_crate(Path(crate) / "src"), set()
    while modules:
        module = modules.pop()
        files.add(module.file)
        modules += module.children.values()
    return sorted(files)


def look_up(module, name, is_last, seen):
    """Gives a module, and whether `name` is that module rather than an item of it; or None."""
    # A function may have the name of its module.
    if name in module.children and not (is_last and name in module.defined | set(module.aliases)):
        return module.children[name], True
    if name in module.defined:
        return module, False
    if (module, name) in seen:
        return None
    seen = seen | {(module, name)}
    if name in module.aliases:
        return resolve(module, module.aliases[name], seen)
    for glob in module.globs:
        source, is_module = resolve(module, glob, seen) or (None, False)
        if is_module and (found := look_up(source, name, is_last, seen)):
            return found
    return None


def resolve(module, path, seen=frozenset()):
    """As `look_up`, for a path that is written in `module`."""
    for index, name in enumerate(path):
        if name == "crate":
            while module.parent:
                module = module.parent
        elif name == "super":
            module = module.parent
        elif name != "self":
            found = look_up(module, name, index == len(path) - 1, seen)
            if found is None:
                # What a macro defines has no definition to be found.
                is_known = index == 0 or name in module.aliases
                return None if is_known else (module, False)
            module, is_module = found
            if not is_module:
                return found
    return module, True


def imports(module):
    """Yields each importing module, the module that it imports from, and the name."""
    for path in module.named:
        target, is_module = resolve(module, path) or (module, False)
        if target.file != module.file and not is_module:
            yield module, target, next((name for name in path if name in target.defined), path[-1])
    for child in module.children.values():
        yield from imports(child)


def entry(module, depth, source):
    """The file or folder, `depth` modules below the crate's root, that holds `module`."""
    if len(module.file_path) < depth:
        return module.file.relative_to(source).as_posix()
    name = "/".join(module.file_path[:depth])
    return f"{name}/" if (source / name).is_dir() else f"{name}.rs"


def shortest_circle(graph, start):
    routes, reached = deque([[start]]), set()
    while routes:
        route = routes.popleft()
        for node in sorted(graph.get(route[-1], ())):
            if node == start:
                return [*route, start]
            if node not in reached:
                reached.add(node)
                routes.append([*route, node])
    return None


def describe_circles(graph):
    """Describes enough circles to show every node that is in one."""
    shown = set()
    for start in sorted(graph):
        if start not in shown and (circle := shortest_circle(graph, start)):
            shown.update(circle)
            reasons = [
                f"    from {b}: {', '.join(sorted(graph[a][b]))}" for a, b in pairwise(circle)
            ]
            yield circle, "\n".join([" -> ".join(circle), *reasons])


def circles(crate):
    """Describes each circle: a line `a.rs -> b.rs -> a.rs`, then the imports that make it."""
    source = Path(crate) / "src"
    files = defaultdict(lambda: defaultdict(set))
    entries = defaultdict(lambda: defaultdict(set))
    for root in read_crate(source):
        for module, target, name in imports(root):
            importer, imported = (m.file.relative_to(source).as_posix() for m in (module, target))
            reason = f"{name} in {importer}"
            files[importer][imported].add(reason)
            depth = 1
            while module.file_path[:depth] == target.file_path[:depth]:
                depth += 1
            entries[entry(module, depth, source)][entry(target, depth, source)].add(reason)
    found = [text for _, text in describe_circles(files)]
    for circle, text in describe_circles(entries):
        if any(name.endswith("/") for name in circle):
            found.append(text)
    return found


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("usage: imports.py CRATE_FOLDER...")
    found = [f"{crate}: {circle}" for crate in sys.argv[1:] for circle in circles(crate)]
    print("\n".join(found) or "no import circles")
    sys.exit(bool(found))
