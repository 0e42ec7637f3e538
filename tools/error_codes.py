"""Prints docs/errors.md: each error code in the source, with its entry in error_codes.toml.

Usage: python3 tools/error_codes.py [ROOT] >docs/errors.md

Codes reach a failure through constructors, constants, tuples and helpers, in five languages, so
the scan does not look for any of those. It takes every PascalCase string outside tests, and leaves
out only those that are plainly being read or compared. What remains must be in the catalogue, as
a code or under `not_codes`. A code that is written in a new way is therefore found too.

The API's codes are the variants of `enum ErrorCode`, wherever that is.
"""

import os
import re
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

CATALOGUE = Path(__file__).resolve().with_suffix(".toml")
SOURCE_FOLDERS = ("host", "plugins", "sdk")
SKIPPED_FOLDERS = {"tests", "benches", "target", "node_modules"}

COMMENT = r"//[^\n]*|/\*.*?\*/"
DOUBLE_QUOTED = r'"(?:\\.|[^"\\])*"'
SINGLE_QUOTED = r"'(?:\\.|[^'\\\n])*'"
BACKQUOTED = r"`[^`]*`"
CHARACTER = r"'(?:\\.[^']*|[^'\\])'"
RUST_RAW = r'\bb?r(?P<fence>\#*)".*?"(?P=fence)'


def lexer(ignored: str, strings: str) -> re.Pattern[str]:
    return re.compile(rf"(?P<ignored>{ignored})|{strings}|\w+|=>|[=!]=+|\|\||\S", re.S)


LEXERS = {
    ".rs": lexer(f"{COMMENT}|{CHARACTER}", f"{RUST_RAW}|{DOUBLE_QUOTED}"),
    ".c": lexer(f"{COMMENT}|{CHARACTER}", DOUBLE_QUOTED),
    ".h": lexer(f"{COMMENT}|{CHARACTER}", DOUBLE_QUOTED),
    ".go": lexer(f"{COMMENT}|{CHARACTER}", f"{DOUBLE_QUOTED}|{BACKQUOTED}"),
    ".ts": lexer(COMMENT, f"{DOUBLE_QUOTED}|{SINGLE_QUOTED}|{BACKQUOTED}"),
    ".py": lexer(r'\#[^\n]*|""".*?"""|__all__ = \[.*?\]', f"{DOUBLE_QUOTED}|{SINGLE_QUOTED}"),
}

# A name, or a name and a placeholder, as in "Http{status}".
NAME_IN_QUOTES = re.compile(
    r"""(?:r\#*)?["'`](?=\w*[a-z])([A-Z][A-Za-z0-9.]*)(?:\$?\{[^}]*\}|%[a-z])?["'`]\#*"""
)
READING_METHODS = {"contains", "starts_with", "ends_with", "get"}
CLOSERS = {"(": ")", "[": "]", "{": "}"}
TEST_ONLY = ["#", "[", "cfg", "(", "test", ")", "]"]


@dataclass
class Found:
    """What the source has. Each name maps to the first file that has it."""

    strings: dict[str, Path] = field(default_factory=dict)
    api_codes: dict[str, Path] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    cause: str
    fix: str
    # For a code that has a variable part.
    shown_as: str = ""
    # The HTTP status of one of the API's codes.
    status: int = 0


@dataclass(frozen=True)
class Section:
    title: str
    intro: str
    codes: dict[str, Entry]
    is_api: bool


@dataclass(frozen=True)
class Catalogue:
    opening: str
    not_codes: set[str]
    sections: list[Section]


def tokens_of(path: Path) -> list[str]:
    matches = LEXERS[path.suffix].finditer(path.read_text(encoding="utf-8"))
    return [match[0] for match in matches if not match["ignored"]]


def after_group(tokens: list[str], start: int) -> int:
    """The index after the bracket that closes the one at `start`."""
    opener, depth = tokens[start], 0
    for index in range(start, len(tokens)):
        depth += (tokens[index] == opener) - (tokens[index] == CLOSERS[opener])
        if depth == 0:
            return index + 1
    return len(tokens)


def after_item(tokens: list[str], index: int) -> int:
    """The index after the Rust item, field or statement that starts at `index`."""
    while index < len(tokens) and tokens[index] != "}":
        token = tokens[index]
        index = after_group(tokens, index) if token in CLOSERS else index + 1
        if token in ("{", ";"):
            break
    return index


def shipped_rust(tokens: list[str]) -> tuple[list[str], list[str]]:
    """The tokens without attributes and test-only items, and the names of test-only modules."""
    kept: list[str] = []
    test_modules: list[str] = []
    index = 0
    while index < len(tokens):
        if tokens[index : index + len(TEST_ONLY)] == TEST_ONLY:
            index = after_item(tokens, index + len(TEST_ONLY))
            if (tokens[index - 3], tokens[index - 1]) == ("mod", ";"):
                test_modules.append(tokens[index - 2])
        elif tokens[index : index + 2] == ["#", "["]:
            index = after_group(tokens, index + 1)
        else:
            kept.append(tokens[index])
            index += 1
    return kept, test_modules


def source_files(root: Path) -> Iterator[Path]:
    for top in SOURCE_FOLDERS:
        for folder, subfolders, names in os.walk(root / top):
            subfolders[:] = sorted(set(subfolders) - SKIPPED_FOLDERS)
            paths = (Path(folder, name) for name in sorted(names))
            yield from (path for path in paths if path.suffix in LEXERS)


def shipped_source(root: Path) -> dict[Path, list[str]]:
    """The tokens of each file, without what only tests compile."""
    files: dict[Path, list[str]] = {}
    test_only: set[Path] = set()
    for path in source_files(root):
        files[path] = tokens_of(path)
        if path.suffix == ".rs":
            files[path], modules = shipped_rust(files[path])
            is_root = path.stem in ("lib", "main", "mod")
            folder = path.parent if is_root else path.with_suffix("")
            test_only.update(folder / name for name in modules)
    return {
        path: tokens
        for path, tokens in files.items()
        if test_only.isdisjoint([path.with_suffix(""), *path.parents])
    }


def is_only_read(earlier: str, before: str, after: str) -> bool:
    """Whether a string between these tokens is a key, a pattern or a side of a comparison."""
    is_key = before in ("{", ",") and after == ":"
    is_index = (before, after) == ("[", "]") and re.fullmatch(r"\w+|[)\]]", earlier) is not None
    is_pattern = after in ("=>", "|") or (before == "|" and earlier.endswith('"'))
    is_compared = before in ("==", "!=", "===", "!==")
    is_sought = before == "(" and earlier in READING_METHODS
    return is_key or is_index or is_pattern or is_compared or is_sought


def scan(root: Path) -> Found:
    found = Found()
    for path, tokens in shipped_source(root).items():
        padded = ["", "", *tokens, ""]
        for index, token in enumerate(tokens):
            earlier, before, _, after = padded[index : index + 4]
            name = NAME_IN_QUOTES.fullmatch(token)
            if name and not is_only_read(earlier, before, after):
                found.strings.setdefault(name[1], path.relative_to(root))
            if (earlier, before, token) == ("enum", "ErrorCode", "{"):
                for variant in filter(str.isidentifier, tokens[index : after_group(tokens, index)]):
                    found.api_codes[variant] = path.relative_to(root)
    return found


def read_catalogue(path: Path) -> Catalogue:
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    sections = [
        Section(
            section["title"],
            section.get("intro", ""),
            {code: Entry(**entry) for code, entry in section["codes"].items()},
            section.get("is_api", False),
        )
        for section in document["section"]
    ]
    return Catalogue(document["opening"], set(document["not_codes"].split()), sections)


def disagreements(found: Found, catalogue: Catalogue) -> Iterator[str]:
    failures = {name: at for name, at in found.strings.items() if name not in catalogue.not_codes}
    for is_api, in_source in ((False, failures), (True, found.api_codes)):
        what = "the API's code" if is_api else "the code"
        otherwise = "" if is_api else ", or add it to `not_codes` if it is no error code"
        sections = [section for section in catalogue.sections if section.is_api == is_api]
        listed = [code for section in sections for code in section.codes]
        for code, path in in_source.items():
            if code not in listed:
                yield f"{what} {code} in {path} has no entry; write one{otherwise}"
        for code in sorted(set(listed)):
            if code not in in_source:
                yield f"{what} {code} is not in the source; remove its entry"
            if listed.count(code) > 1:
                yield f"{what} {code} has several entries; keep one"


def table(section: Section) -> str:
    rows = [["Code", "Status", "Cause", "Fix"] if section.is_api else ["Code", "Cause", "Fix"]]
    for code, entry in sorted(section.codes.items()):
        status = [str(entry.status)] if section.is_api else []
        rows.append([f"`{entry.shown_as or code}`", *status, entry.cause, entry.fix])
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body])


def page(catalogue: Catalogue) -> str:
    parts = [catalogue.opening]
    for section in catalogue.sections:
        parts += [f"## {section.title}", section.intro, table(section)]
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def main(arguments: list[str]) -> int:
    root = Path(arguments[0]) if arguments else CATALOGUE.parents[1]
    catalogue = read_catalogue(CATALOGUE)
    problems = list(disagreements(scan(root), catalogue))
    for problem in problems:
        print(f"tools/{CATALOGUE.name}: {problem}", file=sys.stderr)
    # Also after a problem, so that a redirect does not leave the page empty.
    sys.stdout.buffer.write(page(catalogue).encode())
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
