"""The `transform` step beside Debian's jq, which is 1.6 or later."""

import json
import subprocess
import tomllib
from pathlib import Path

from support import REPOSITORY
from support.configs import connector, output

CASES_IN_A_PROGRAM = 60
FAILS = "fails"
LONG = "12345678901234567890"

# What jq 1.7 and 1.8 added or mended, so that an older jq cannot be asked. The input is null.
NEWER = {
    f"{LONG} | ., tostring, -., floor": [int(LONG), LONG, -int(LONG), int(LONG)],
    f"{LONG} == {LONG[:-1]}1": [False],
    f'"{LONG}" | tonumber': [int(LONG)],
    "[1.10, 1.10 + 0] | tojson": ["[1.10,1.1]"],
    "1, 2 | if . == 1 then 0 end": [0, 2],
    "{a: {b: 1, c: 2}, d: [3, 4]} | pick(.a.b, .d[1])": [{"a": {"b": 1}, "d": [None, 4]}],
    "-2 | abs": [2],
    '" a " | trim, ltrim, rtrim': ["a", "a ", " a"],
    '"true" | toboolean': [True],
    '"a%20b" | @urid': ["a b"],
    '"(it\'s)" | @uri': ["%28it%27s%29"],
    "add(1, 2), [limit(0; 1)], [skip(1; 1, 2)]": [3, [], [2]],
    "[1, 2, 3, 4] | .[] |= select(. > 2)": [[3, 4]],
    "[limit(3; 1 | repeat(. * 2))] | length": [3],
    '"ab" | [scan("A"; "i")], gsub(""; "-")': [["a"], "-a-b-"],
    '"öl" | index("l")': [1],
    "1 | debug, debug(2)": [1, 1],
}
# The differences that docs/values.md lists, with what the step gives.
DIFFERENT = {
    '"2025-03-04T10:00:00.250+01:00" | fromdate': [1741078800],
    '"2025-03-04 10:00 +0100" | strptime("%F %H:%M %z") | mktime': [1741078800],
    '"Pz8_" | @base64d': ["???"],
    "[(1, 2) + (10, 20)]": [[11, 21, 12, 22]],
    "[1, 2] | first(.[]) = 0": FAILS,
}


def read_cases():
    cases, given = [], None
    for line in (Path(__file__).parent / "jq_cases.txt").read_text().splitlines():
        if line.startswith("< "):
            given = json.loads(line[2:])
        elif line and not line.startswith("#"):
            cases.append((line, given))
    return cases


def batches(cases):
    """Programs with their input. Each gives a list of results for each of many cases."""
    for start in range(0, len(cases), CASES_IN_A_PROGRAM):
        batch = cases[start : start + CASES_IN_A_PROGRAM]
        parts = [
            f'(.[{at}] | try [{program}\n] catch "{FAILS}")'
            for at, (program, _) in enumerate(batch)
        ]
        yield f"[{', '.join(parts)}]", [given for _, given in batch]


def by_jq(cases):
    results = []
    for program, given in batches(cases):
        argv, zone = ["jq", "-c", program], {"TZ": "UTC", "PATH": "/usr/local/bin:/usr/bin:/bin"}
        done = subprocess.run(
            argv, input=json.dumps(given), capture_output=True, text=True, env=zone
        )
        assert done.returncode == 0, done.stderr
        results += json.loads(done.stdout)
    return results


def by_step(stepwell, cases):
    steps = [
        {
            "stepType": "transform",
            "input": given,
            "jq": program,
            "output": output(("response", f"asset.batch{number}")),
        }
        for number, (program, given) in enumerate(batches(cases))
    ]
    attributes = stepwell.succeeds(connector(*steps)).attributes
    return [
        each for number in range(len(steps)) for each in json.loads(attributes[f"batch{number}"])
    ]


def exactly(results):
    """As text, in which the order of keys counts, and `true` is not `1`."""
    return [json.dumps(each, ensure_ascii=False) for each in results]


def test_everyday_programs_give_what_jq_gives(stepwell):
    cases = read_cases()
    expected = by_jq(cases)
    assert len(cases) > 300
    assert expected.count(FAILS) < len(cases) / 10
    pairs = zip(cases, exactly(by_step(stepwell, cases)), exactly(expected), strict=True)
    wrong = [
        f"{case[0]}\n  {ours}\n  jq: {theirs}" for case, ours, theirs in pairs if ours != theirs
    ]
    assert not wrong, "\n".join(wrong)


def test_what_newer_versions_of_jq_added_works(stepwell):
    results = by_step(stepwell, [(program, None) for program in NEWER])
    assert dict(zip(NEWER, results, strict=True)) == NEWER


def test_the_known_differences_are_as_the_manual_says(stepwell):
    cases = [(program, None) for program in DIFFERENT]
    assert dict(zip(DIFFERENT, by_step(stepwell, cases), strict=True)) == DIFFERENT
    theirs = dict(zip(DIFFERENT, by_jq(cases), strict=True))
    assert [program for program in DIFFERENT if theirs[program] == DIFFERENT[program]] == []


def test_validate_and_the_step_parse_with_the_same_version_of_jaq():
    def version(lock):
        packages = tomllib.loads((REPOSITORY / lock).read_text())["package"]
        (only,) = [package["version"] for package in packages if package["name"] == "jaq-core"]
        return only

    assert version("Cargo.lock") == version("plugins/Cargo.lock")
