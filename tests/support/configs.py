"""Small builders, so that each test spells out only the part of a config it is about."""

ATTRIBUTES = {"site_code": "007"}


def record(**asset):
    """A project and an asset with two files. Arguments replace the asset's fields."""
    return {
        "project": {
            "projectId": "project-1",
            "projectName": "Harbour",
            "metadataAttributes": {"stac_collection_id": "piers"},
        },
        "asset": {
            "assetId": "asset-1",
            "assetName": "Pier 4",
            "geoLocation": {"lat": 53.5, "lon": 9.9},
            "metadataAttributes": dict(ATTRIBUTES),
            "files": [file("scans/a.laz"), file("notes.txt", size=5, type="text/plain")],
            **asset,
        },
    }


def file(path, **fields):
    return {
        "path": path,
        "size": 12,
        "mtime": 1700000000000000,
        "type": "application/octet-stream",
        "metadataAttributes": {},
        **fields,
    }


def trigger(*steps, on="asset.create", **fields):
    resource, event = on.split(".")
    return {"resources": [resource], "events": [event], **fields, "steps": list(steps)}


def connector(*steps, on="asset.create", **settings):
    """One trigger with these steps, unless `settings` has its own `triggers`."""
    return {"triggers": [trigger(*steps, on=on)], **settings}


def rest(server, *steps, **options):
    """A connector whose steps go to `server`."""
    return connector(*steps, **options) | {
        "restConfig": {"apiBase": server.url, **options.get("restConfig", {})}
    }


def envelope(config, **fields):
    return {**fields, "connectorConfig": config}


def get(path="/items", **fields):
    return {"method": "GET", "path": path, **fields}


def post(path="/items", **fields):
    return {"method": "POST", "path": path, **fields}


def delete(path="/items", **fields):
    return {"method": "DELETE", "path": path, **fields}


def mappings(*pairs):
    """From (source, target) pairs."""
    return [{"source": source, "target": target} for source, target in pairs]


def output(*pairs):
    return {"metadataAttributes": {"fieldMappings": mappings(*pairs)}}


def assume(role):
    return {"type": "AssumeRole", "assumeRoleArn": role}
