"""A stand-in for the STAC routes of Esri's geoportal."""

import base64
import json
import re
from urllib.parse import unquote

from support.receiver import Receiver, Reply

NOT_FOUND = Reply(404, {"code": "404", "message": "Record not found."})
ROUTE = re.compile(r"/geoportal/stac/collections/([^/]+)/items(?:/([^/]+))?")


class Geoportal(Receiver):
    """Holds `items` by (collection, id), behind Basic authentication.

    Like the real one it deletes by `?ids=`, and empties the collection when that is blank.
    A deleted item stays visible for `stale_reads` more reads, as in a search index.
    """

    username, password = "publisher", "tide-table-9"
    secret = json.dumps({"username": username, "password": password})

    def __init__(self):
        super().__init__(self._route)
        self.items = {}
        self.stale_reads = 0
        self._deleted = {}

    def _route(self, request):
        login = base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        if request.headers["Authorization"] != f"Basic {login}":
            return Reply(401, {"code": "401", "message": "Unauthorized."})
        route = ROUTE.fullmatch(request.path)
        if not route:
            return Reply(400, {"code": "400", "message": "No such route."})
        collection, item_id = (unquote(part or "") for part in route.groups())
        if request.method == "GET" and item_id:
            return self._read((collection, item_id))
        if request.method == "POST" and not item_id:
            return self._create(collection, request.json)
        if request.method == "DELETE" and not item_id:
            return self._delete(collection, dict(request.query).get("ids"))
        return Reply(405, {"code": "405", "message": "Method not allowed."})

    def _read(self, key):
        if key in self._deleted and self.stale_reads:
            self.stale_reads -= 1
            return Reply(200, self._deleted[key])
        return Reply(200, self.items[key]) if key in self.items else NOT_FOUND

    def _create(self, collection, item):
        key = (collection, item["id"])
        if key in self.items or (key in self._deleted and self.stale_reads):
            return Reply(409, {"code": "409", "message": "The item exists."})
        self.items[key] = item
        return Reply(201, item)

    def _delete(self, collection, ids):
        for key in list(self.items):
            if key[0] == collection and (not ids or key[1] in ids.split(",")):
                self._deleted[key] = self.items.pop(key)
        return Reply(200, {"code": "200", "message": "Deleted."})
