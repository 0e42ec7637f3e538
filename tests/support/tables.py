"""Tables as both engines are given them, and their results in a form that can be compared."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field

from support.streams import stream

MOMENT = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d:\d\d:\d\d)(?:\.(\d+))?Z?")


@dataclass
class Table:
    """A field is its type, or `computed`. With a key, each record is an envelope."""

    fields: dict
    records: list = field(default_factory=list)
    watermark: tuple[str, str] | None = None
    key: list[str] | None = None
    partition_key: list[str] | None = None

    def document(self, name):
        made = stream(name, self.fields, self.key)
        schema = made["spec"]["schema_v2"]
        if self.watermark:
            schema["watermarks"] = [dict(zip(["name", "expression"], self.watermark, strict=True))]
        if self.partition_key:
            made["spec"]["partition_key"] = self.partition_key
        return made


def computed(expression):
    return {"kind": "computed", "expression": expression}


def final_table(envelopes):
    """Fails if a row is taken back that does not stand."""
    rows = Counter()
    for envelope in envelopes:
        for side, sign in (("before", -1), ("after", 1)):
            if envelope.get(side) is not None:
                row = json.dumps(envelope[side], sort_keys=True)
                rows[row] += sign
                assert rows[row] >= 0, envelope
    return [json.loads(row) for row in rows.elements()]


def _plain(value, data_type):
    """Times are spelt in one way, and doubles lose the digits that the order of a sum changes."""
    if isinstance(value, dict):
        return {key: _plain(item, data_type) for key, item in sorted(value.items())}
    if isinstance(value, list):
        return [_plain(item, data_type) for item in value]
    if isinstance(value, str) and "TIME" in data_type and (found := MOMENT.fullmatch(value)):
        return f"{found[1] or ''} {found[2]}.{found[3] or '':0<9}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "DOUBLE" in data_type or "FLOAT" in data_type:
            return float(f"{value:.{10 if 'DOUBLE' in data_type else 6}g}") + 0.0
        return int(value) if value == int(value) else value
    return value


def comparable(rows, types):
    """Sorted, each as the list of its values."""
    listed = ([_plain(row[name], each) for name, each in types.items()] for row in rows)
    return sorted(listed, key=json.dumps)


def bare_type(text):
    """Without what Stepwell does not infer: lengths, and that a value is never null."""
    text = re.sub(r" NOT NULL|`", "", text)
    text = re.sub(r"\b(VAR)?CHAR\(\d+\)", "STRING", text)
    text = re.sub(r"\b(VAR)?BINARY\(\d+\)", "BYTES", text)
    text = re.sub(r"MULTISET<(\w+)>", r"MAP<\1, INT>", text)
    return re.sub(r"TIMESTAMP(\(\d\)) WITH LOCAL TIME ZONE", r"TIMESTAMP_LTZ\1", text)
