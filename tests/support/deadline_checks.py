"""What Deadline Cloud would refuse: by botocore's service model, and by the job's template."""

import functools
import json
import re
from urllib.parse import unquote

import botocore.session
import yaml

OPERATIONS = ("CreateJob", "GetJob", "GetQueue")
MEMBER_OF = {"STRING": "string", "PATH": "path", "INT": "int", "FLOAT": "float"}
TYPE_OF = {"structure": dict, "map": dict, "list": list, "string": str, "integer": int}


class Refusal(Exception):
    def __init__(self, message, code="ValidationException"):
        super().__init__(message)
        self.code = code


def require(condition, message, code="ValidationException"):
    if not condition:
        raise Refusal(message, code)


@functools.cache
def model():
    return botocore.session.get_session().get_service_model("deadline")


def read_call(request):
    """Gives an HTTP request's operation, and its checked input as boto3 would take it."""
    for operation in map(model().operation_model, OPERATIONS):
        route = re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+)", operation.http["requestUri"])
        if request.method == operation.http["method"] and (
            found := re.fullmatch(route, request.path)
        ):
            break
    else:
        raise Refusal(f"no operation is at {request.line}", "UnknownOperationException")
    call = request.json if request.body else {}
    for name, member in operation.input_shape.members.items():
        place = member.serialization.get("location")
        require(not place or name not in call, f"{name} does not belong in the body")
        if place == "uri":
            call[name] = unquote(found[name])
        elif place == "header" and member.serialization["name"] in request.headers:
            call[name] = request.headers[member.serialization["name"]]
    check(call, operation.input_shape, operation.name)
    return operation, call


def check(value, shape, where):
    """Stricter than botocore's own validator, which passes over maxima, patterns and enums."""
    limits = shape.metadata
    require(type(value) is TYPE_OF[shape.type_name], f"{where} is no {shape.type_name}")
    size = value if isinstance(value, int) else len(value)
    require(limits.get("min", size) <= size <= limits.get("max", size), f"{where} is out of range")
    if shape.type_name == "string":
        pattern = limits.get("pattern", "(?s).*")
        require(re.fullmatch(pattern, value), f"{where} does not match {pattern}")
        require(value in limits.get("enum", [value]), f"{where} cannot be {value}")
    elif shape.type_name == "list":
        for index, item in enumerate(value):
            check(item, shape.member, f"{where}[{index}]")
    elif shape.type_name == "map":
        for key, item in value.items():
            check(key, shape.key, f"a key of {where}")
            check(item, shape.value, f"{where}.{key}")
    elif shape.type_name == "structure":
        require(not limits.get("union") or size == 1, f"{where} takes exactly one member")
        for name in shape.required_members:
            require(name in value, f"{where}.{name} is required")
        for name, item in value.items():
            require(name in shape.members, f"{where}.{name} is unknown")
            check(item, shape.members[name], f"{where}.{name}")


def read_template(call, queue_parameters):
    """Gives a CreateJob's template, once its parameters fit that or the queue's environments."""
    require({"template", "templateType"} <= set(call), "a template and its type are required")
    try:
        template = (json.loads if call["templateType"] == "JSON" else yaml.safe_load)(
            call["template"]
        )
    except (ValueError, yaml.YAMLError) as error:
        raise Refusal(f"the template is not {call['templateType']}: {error}") from error
    require(isinstance(template, dict) and "steps" in template, "the template has no steps")
    definitions, given = template.get("parameterDefinitions", []), call.get("parameters", {})
    types = queue_parameters | {each["name"]: each["type"] for each in definitions}
    for name, value in given.items():
        require(name in types, f"the template does not declare {name}")
        require(MEMBER_OF[types[name]] in value, f"{name} is {types[name]}, but got {value}")
    for each in definitions:
        require("default" in each or each["name"] in given, f"{each['name']} has no value")
    return template
