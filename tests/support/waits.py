"""Builders for `wait` steps, and the other side of a callback."""

from urllib.parse import urlsplit

from support.configs import post

READY, BROKEN = {"state": "ready"}, {"state": "broken"}


def wait(timeout=600, output=None, **source):
    step = {"stepType": "wait", "wait": {"timeoutSeconds": timeout, **source}}
    return step | ({"output": output} if output else {})


def poll(path="/status", **fields):
    patterns = {"successWhen": READY, "failureWhen": BROKEN}
    return {"path": path, "intervalSeconds": 0.1, **patterns, **fields}


def await_callback(**options):
    return wait(externalCompletion={"successWhen": READY, "failureWhen": BROKEN}, **options)


def await_output(output, **options):
    return wait(output=output, poll={"type": "output", "intervalSeconds": 0.1}, **options)


def hand_over(path="/start", **fields):
    """A step that sends the callback URL."""
    return post(path, body={"callback": "${invocation.callbackUrl}"}, **fields)


def callback_of(request):
    """The URL without its origin, since a restarted service has another port."""
    return urlsplit(request.json["callback"])._replace(scheme="", netloc="").geturl()


def call_back(service, target, body=READY, method="PUT"):
    """Gives the answer's status."""
    return service.request(method, target, body, token=None).status_code


def accepted(*args, **options):
    return call_back(*args, **options) in (200, 202, 204)
