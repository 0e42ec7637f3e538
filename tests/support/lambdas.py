"""A real Python handler, run by awslambdaric inside AWS's Lambda Runtime Interface Emulator.

The emulator serves one fixed function name, ignores the invocation type and reports a thrown
exception only in the body. So a thin front adds those three parts of the Invoke API: any name
or ARN, 202 for `Event`, and `X-Amz-Function-Error`. Payloads and results pass through unchanged.
"""

import base64
import contextlib
import json
import re
import sys
import uuid
from pathlib import Path
from urllib.parse import unquote

from support.aws import ACCOUNT
from support.processes import LOOPBACK, REGION, clean_env, free_ports, installed, listens, serving
from support.receiver import Receiver, Reply, exchange


def function_arn(name):
    return f"arn:aws:lambda:{REGION}:{ACCOUNT}:function:{name}"


@contextlib.contextmanager
def run_emulator(folder):
    port, runtime_port = free_ports(2)
    log = folder / "invocations.jsonl"
    argv = [
        installed("bin/aws-lambda-rie"),
        f"--runtime-interface-emulator-address={LOOPBACK}:{port}",
        f"--runtime-api-address={LOOPBACK}:{runtime_port}",
        *(sys.executable, "-B", "-m", "awslambdaric", "lambda_handler.handle"),
    ]
    env = clean_env(folder, INVOCATION_LOG=str(log))
    here = Path(__file__).parent
    with serving(argv, ready=lambda: listens(port), log=folder / "log", env=env, cwd=here):
        yield port, log


class Lambdas(Receiver):
    """The front. `requests` is what Stepwell sent; `handled()` is what the handler was given."""

    def __init__(self, emulator_port, log):
        super().__init__(self._invoke)
        self._emulator_port, self._log = emulator_port, log
        log.write_text("")

    def handled(self):
        """(function name, event) for each run of the handler."""
        return [tuple(json.loads(line)) for line in self._log.read_text().splitlines()]

    def _invoke(self, request):
        route = re.fullmatch(r"/2015-03-31/functions/([^/]+)/invocations", request.path)
        if request.method != "POST" or not route:
            return Reply(404, {"message": f"not the Invoke API: {request.line}"})
        function = unquote(route[1]).rpartition("function:")[2].partition(":")[0]
        context = json.dumps({"custom": {"function": function}}).encode()
        request_id = str(uuid.uuid4())
        reply = exchange(
            self._emulator_port,
            "POST",
            "/2015-03-31/functions/function/invocations",
            request.body,
            {"X-Amz-Client-Context": base64.b64encode(context), "X-Amzn-RequestId": request_id},
        )
        if request.headers["X-Amz-Invocation-Type"] == "Event":
            # The handler has already run, which spares the tests a wait.
            return Reply(202)
        # Only the runtime's own error report carries the request's id.
        if request_id.encode() in reply.body:
            reply.headers["X-Amz-Function-Error"] = "Unhandled"
        return reply
