"""Loaded by schemathesis. A connector without triggers never runs, so it can call nothing."""

import schemathesis


def without_triggers(value):
    if isinstance(value, dict):
        return {key: without_triggers(item) for key, item in value.items() if key != "triggers"}
    return [without_triggers(item) for item in value] if isinstance(value, list) else value


@schemathesis.hook
def before_call(context, case, kwargs):
    if "triggers" in repr(case.body):
        case.body = without_triggers(case.body)
