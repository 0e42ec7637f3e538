"""A receiver for a running service: it answers by path, and can hold requests."""

import threading

from support.receiver import HANG_UP, Receiver, Reply
from support.service import until

OK = Reply(body={})


class Gate:
    """A reply that holds each request until `open` is called."""

    def __init__(self, reply):
        self.reply, self.held = reply, []
        self._opened = threading.Event()

    def __call__(self, request):
        self.held.append(request)
        self._opened.wait()
        return self.reply(request) if callable(self.reply) else self.reply

    def wait_for(self, count=1):
        until(lambda: len(self.held) >= count, f"{count} requests to be held")

    def open(self):
        self._opened.set()


class Destination(Receiver):
    """`routes` maps the start of a path to a reply. The longest that fits is used."""

    def __init__(self):
        super().__init__(self._route)
        # The default backlog of 5 drops connections when many runs start at once.
        self._server.socket.listen(512)
        self.routes = {"/": OK}
        self._gates = []

    def __exit__(self, *exception):
        for gate in self._gates:
            gate.reply = HANG_UP
            gate.open()
        super().__exit__(*exception)

    def hold(self, prefix="/", reply=OK):
        gate = self.routes[prefix] = Gate(reply)
        self._gates.append(gate)
        return gate

    @property
    def paths(self):
        return [request.path for request in self.requests]

    def to(self, prefix):
        return [request for request in self.requests if request.path.startswith(prefix)]

    def keys(self, prefix="/"):
        return [request.headers["Idempotency-Key"] for request in self.to(prefix)]

    def wait_for(self, prefix, count=1):
        until(lambda: len(self.to(prefix)) >= count, f"{count} requests to {prefix}")

    def _route(self, request):
        reply = self.routes[max(filter(request.path.startswith, list(self.routes)), key=len)]
        return reply(request) if callable(reply) else reply
