"""The rows of a workload's table, from a database or from a stream."""

from support.workload import KEYS, columns_of, digest_of, is_long


def rows_in(database, table):
    rows = database.run(f"SELECT {', '.join(columns_of(table))} FROM {table}")
    return {row[: len(KEYS[table])]: row for row in rows}


def differences(own, expected):
    """The first few, since a whole table is too much to print."""
    keys = [key for key in own.keys() | expected.keys() if own.get(key) != expected.get(key)]
    return [(f"{own.get(key)!s:.150}", f"{expected.get(key)!s:.150}") for key in keys[:5]]


def replay(table, records, settled, logs_whole_rows):
    """Gives the rows that a stream ends with, and fails at a gap or a duplicate on the way.

    Before the offset `settled`, a row may come from a key whose changes the snapshot has hidden.
    A long body that the log leaves out is looked up later, and need only be right in the end.
    """
    rows, old = {}, None
    for offset, record in enumerate(records):
        op, before, after = record["op"], record["before"], record["after"]
        key = tuple((after or before)[name] for name in KEYS[table])
        place = f"{table} at {offset}: {op} of {key}"
        assert (key in rows) == (op in "ud"), place
        previous, old = old, rows.pop(key, None)
        for name, value in (before or {}).items():
            assert value in (None, old[name]), f"{place} has another {name} before"
        if op == "d":
            continue
        is_looked_up = not logs_whole_rows and op != "r" and after["version"] > 1
        if not (is_looked_up and is_long(after["digest"])):
            assert digest_of(after["body"]) == after["digest"], f"{place} has another body"
        if op == "u":
            assert (after["token"], after["version"]) == (old["token"], old["version"] + 1), place
        elif offset >= settled:
            # A changed key is a delete, and then a create.
            has_moved = previous and previous["token"] == after["token"]
            assert (op, after["version"]) == ("c", previous["version"] + 1 if has_moved else 1), (
                place
            )
        rows[key] = after
    return {key: tuple(row[name] for name in columns_of(table)) for key, row in rows.items()}
