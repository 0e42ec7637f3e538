"""Serves a Flask application on loopback, for servers that are built on others' libraries."""

import contextlib
import threading

from werkzeug.serving import WSGIRequestHandler, make_server

from support.processes import LOOPBACK


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextlib.contextmanager
def serving(app):
    """Gives its address."""
    server = make_server(LOOPBACK, 0, app, threaded=True, request_handler=_Quiet)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        yield f"{LOOPBACK}:{server.server_port}"
    finally:
        server.shutdown()
        thread.join()
        server.server_close()
