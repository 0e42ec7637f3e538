"""Iceberg's own REST catalog, moto as Glue, and pyiceberg to read what the sink has written.

with run_rest_catalog(folder) as port, RestLake(port, stepwell) as lake:
    service = serve("--buckets", "buckets")
    service.apply(stream(), lake.sink())
    lake.wait_for([{"id": 1, "message": "m1"}])
"""

import contextlib
import threading
from pathlib import Path

from pyarrow.fs import LocalFileSystem
from pyiceberg.catalog.glue import GlueCatalog
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.io.pyarrow import PyArrowFile, PyArrowFileIO

from support.aws import client, unique
from support.processes import (
    LOOPBACK,
    QUICK_JAVA,
    free_ports,
    installed,
    listens,
    serving,
)
from support.receiver import Receiver, Reply, exchange
from support.service import until
from support.streams import ROLE, connection

WAREHOUSE = "s3://lake/tables"


@contextlib.contextmanager
def run_rest_catalog(folder):
    """Gives its port. It keeps tables' metadata in memory, and never reads their files."""
    (port,), jars = free_ports(1), installed("iceberg")
    argv = ["java", "-Xmx256m", *QUICK_JAVA, "-cp", f"{jars}:{jars}/lib/*", "RestCatalog"]
    with serving([*argv, str(port), WAREHOUSE], ready=lambda: listens(port), log=folder / "log"):
        yield port


class FolderIO(PyArrowFileIO):
    """Finds objects where `serve --buckets` keeps them."""

    def new_input(self, location):
        path = Path(self.properties["buckets"], location.removeprefix("s3://"))
        path.parent.mkdir(parents=True, exist_ok=True)
        return PyArrowFile(location, str(path), LocalFileSystem())

    new_output = new_input


class Lake:
    """A database of its own, in which the sink's table is `readings` unless it is named.

    Each of `on_commit` takes one of the sink's commits in turn: it gets a function that passes the
    request on, and gives the answer.
    """

    def __init__(self, stepwell):
        self.database, self.on_commit = unique("survey").replace("-", "_"), []
        self.buckets = stepwell.folder / "buckets"
        self._reading = {"py-io-impl": f"{__name__}.FolderIO", "buckets": str(self.buckets)}

    def sink(self, properties=None, name="lake", **options):
        usual = {"warehouse": WAREHOUSE, "catalog-database": self.database}
        usual |= self._properties | {"commit-interval": "20 ms"}
        return connection(name, "iceberg", "sink", usual | (properties or {}), **options)

    def table(self, name="readings"):
        return self.catalog.load_table(f"{self.database}.{name}")

    def rows(self, name="readings", by="id", **scan):
        rows = self.table(name).scan(**scan).to_arrow().to_pylist(maps_as_pydicts="strict")
        return sorted(rows, key=lambda row: row[by])

    def wait_for(self, rows, name="readings", by="id"):
        def has_them():
            exists = self.catalog.table_exists(f"{self.database}.{name}")
            return exists and self.rows(name, by) == rows

        until(has_them, f"the table {name} to have its rows")

    def _pass_on(self, send, is_commit):
        return self.on_commit.pop(0)(send) if is_commit and self.on_commit else send()


class RestLake(Lake, contextlib.ExitStack):
    """Make it before the service starts. The sink's requests go through `front`."""

    def __init__(self, port, stepwell):
        Lake.__init__(self, stepwell)
        contextlib.ExitStack.__init__(self)
        self.port, self.front = port, self.enter_context(Receiver(self.relay))
        stepwell.allowed.append(self.front.address)
        self._properties = {"catalog-type": "rest", "uri": self.front.url}
        self.catalog = RestCatalog("tests", uri=f"http://{LOOPBACK}:{port}", **self._reading)

    def relay(self, request):
        def send():
            headers = {"Content-Type": "application/json"}
            return exchange(self.port, request.method, request.target, request.body, headers)

        return self._pass_on(send, b"add-snapshot" in request.body)


class GlueLake(Lake):
    """moto takes an update whatever its `VersionId`, so that is checked here, as Glue does."""

    def __init__(self, moto_port, aws, stepwell):
        super().__init__(stepwell)
        self.glue = client("glue", f"http://{LOOPBACK}:{moto_port}")
        self._properties = {"catalog-type": "glue", "role-arn": ROLE}
        self.catalog = GlueCatalog("tests", self.glue, warehouse=WAREHOUSE, **self._reading)
        self._to_moto, aws.endpoint.default = aws.endpoint.default, self._relay
        self._lock = threading.Lock()

    def _relay(self, request):
        def update():
            asked = request.json
            name = {"DatabaseName": asked["DatabaseName"], "Name": asked["TableInput"]["Name"]}
            with self._lock:
                if self.glue.get_table(**name)["Table"]["VersionId"] != asked["VersionId"]:
                    return Reply(400, {"__type": "ConcurrentModificationException"})
                return self._to_moto(request)

        if request.headers["X-Amz-Target"] == "AWSGlue.UpdateTable":
            return self._pass_on(update, True)
        return self._to_moto(request)
