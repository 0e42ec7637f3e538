"""Imports within each crate of host/ go one way, and the host names no step type."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import imports

ROOT = Path(__file__).resolve().parents[2]
CRATES = sorted(manifest.parent for manifest in ROOT.glob("host/*/Cargo.toml"))


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_a_crate_has_no_import_circle(crate):
    found = imports.circles(crate)
    assert not found, "\n".join(["move what both sides need into a file below them:", *found])


def step_types_in(text, names):
    """The names that stand in strings. One that is also a plain word counts only by itself, in
    backticks or in quotes."""
    strings = [each for each in imports.without_tests(imports.tokenize(text)) if '"' in each]
    patterns = {name: rf'["`]{name}\\?["`]' if name.islower() else name for name in names}
    return [name for name in names if any(re.search(patterns[name], each) for each in strings)]


def test_the_host_names_no_built_in_step_type(stepwell):
    names = stepwell("schema").json["$defs"]["settings"]["properties"]["stepType"]["examples"]
    assert {"rest", "deadlineJob"} < set(names)
    files = [file for crate in CRATES for file in imports.files_of(crate)]
    files += ROOT.glob("host/*/src/**/*.json")
    found = {str(file.relative_to(ROOT)): step_types_in(file.read_text(), names) for file in files}
    # These speak of the protocols, after which two step types are named.
    protocols = {"postgres", "redis"}
    for file in ("host/contract/src/socket.rs", "host/store/src/postgres/server.rs"):
        found[file] = [name for name in found[file] if name not in protocols]
    named = {file: names for file, names in found.items() if names}
    assert not named, "let the plugin's schema say what the host needs to know"


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ('fn f() { node.text("type").unwrap_or("rest") }', ["rest"]),
        ('{ "default": "rest" }', ["rest"]),
        ('const HELP: &str = "use a `rest` step, or deadlineJob";', ["rest", "deadlineJob"]),
        ('const STEP: &str = r#"{"stepType": "rest"}"#;', ["rest"]),
        ('fn f(rest: &str) { tell("the rest is cut") } // "rest"', []),
        ('#[cfg(test)] mod tests { const TYPE: &str = "rest"; }', []),
    ],
)
def test_a_step_types_name_is_found_in_strings(text, found):
    assert step_types_in(text, ["rest", "deadlineJob"]) == found


@pytest.fixture
def circles(tmp_path):
    """Writes a crate, and gives the first line of each of its circles."""

    def scan(files):
        for name, text in files.items():
            file = tmp_path / "src" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        return [circle.splitlines()[0] for circle in imports.circles(tmp_path)]

    return scan


def with_b(text):
    """A crate in which a.rs imports b.rs."""
    return {
        "lib.rs": "mod a; mod b; mod c; pub use a::{A as Renamed, a}; pub use a::*;",
        "a.rs": "use crate::b::B; pub struct A; pub fn a() {} pub fn make() {} ids!(Made);",
        "b.rs": f"pub struct B; {text}",
        "c.rs": "pub struct C;",
    }


@pytest.mark.parametrize(
    "text",
    [
        "use crate::a::A;",
        "use super::a::A as _;",
        "use self::super::a::A;",
        "use crate::{c::{self, C}, a::{make, A}};",
        "use crate::Renamed;",
        "use crate::A;",
        "use crate::a::Made;",
        "use crate::a::*; fn f() { make() }",
        "use crate::a::{self as other}; fn f() { other::make() }",
        "fn f() { crate::a::make() }",
        "fn f() { crate::a() }",
        "fn f() { use crate::a::A; }",
        "fn f() { let _ = C { ..crate::a::make() }; }",
        "fn f<'a>(_: &'a str) { g('\"', crate::a::A, '\"') }",
        "mod inner { use super::super::a::A; }",
        "macro_rules! m { ($name:ident) => { mod $name { use $crate::a::A; } }; }",
        "pub use crate::a::A; fn f(_: A) {}",
        'struct S { #[serde(default = "crate::a::make")] s: u8 }',
        "#[cfg(test)] mod tests { fn f() {} } use crate::a::A;",
        "struct S { #[cfg(test)] s: u8, a: crate::a::A }",
        "#[cfg(not(test))] use crate::a::A;",
    ],
)
def test_the_scanner_sees_an_import(circles, text):
    assert circles(with_b(text)) == ["a.rs -> b.rs -> a.rs"]


@pytest.mark.parametrize(
    "text",
    [
        "use crate::c::C;",
        "use other::a::A;",
        "pub use crate::a::A;",
        "pub(crate) use crate::a::A;",
        "// use crate::a::A;",
        "/* use crate::a::A; */",
        'const S: &str = "use crate::a::A;";',
        'const S: &str = r#"" crate::a::A ""#;',
        "#[cfg(test)] use crate::a::{A, make};",
        "#[cfg(test)] mod tests;",
        "#[cfg(test)] mod tests { fn f() {} use crate::a::A; }",
        "#[cfg(test)] #[inline] fn f<X, Y>() { crate::a::make() }",
    ],
)
def test_the_scanner_passes_over_what_is_no_import(circles, text):
    assert circles(with_b(text)) == []


def test_a_longer_circle_is_named_whole(circles):
    files = with_b("use crate::c::C;") | {"c.rs": "use crate::a::A; pub struct C;"}
    assert circles(files) == ["a.rs -> b.rs -> c.rs -> a.rs"]


def test_a_module_and_its_child_can_make_a_circle(circles):
    files = {
        "main.rs": "mod a;",
        "a/mod.rs": "mod child; struct A; fn f() { child::run() }",
        "a/child.rs": "use super::A; pub fn run() {}",
    }
    assert circles(files) == ["a/child.rs -> a/mod.rs -> a/child.rs"]


def test_folders_can_make_a_circle_where_no_files_do(circles):
    files = {
        "lib.rs": "mod a; mod b;",
        "a/mod.rs": "mod high; mod low; pub use low::Low;",
        "a/high.rs": "use crate::b::B;",
        "a/low.rs": "pub struct Low;",
        "b.rs": "mod inner; pub struct B;",
        "b/inner.rs": "use crate::a::Low;",
    }
    assert circles(files) == ["a/ -> b/ -> a/"]


def test_the_scanner_runs_by_hand_and_names_the_imports(circles, tmp_path):
    circles(with_b("use crate::Renamed;"))
    run = subprocess.run(
        [sys.executable, imports.__file__, tmp_path], capture_output=True, text=True
    )
    assert run.returncode == 1
    assert "from a.rs: Renamed in b.rs" in run.stdout
