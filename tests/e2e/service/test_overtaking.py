"""A run that a later one has overtaken is not sent again, unless it is forced."""

from support.configs import delete, post, rest, trigger
from support.receiver import Reply
from support.service import pick
from support.streams import Streams, stream

DOWN = Reply(400)


def mirror(api):
    triggers = [
        trigger(post("/create/${asset.assetName}")),
        trigger(post("/update/${asset.assetName}"), on="asset.update"),
        trigger(delete("/delete"), on="asset.delete"),
    ]
    return rest(api, triggers=triggers)


def failed(service):
    service.settle()
    return service.runs(status="FAILED")


def refused_retry(service, run, **body):
    route = f"/v1/invocations/{run['invocationId']}/retry"
    return service.refuses("Conflict", "POST", route, body)["message"]


def test_a_create_is_not_sent_after_its_delete_until_it_is_forced(service, stepwell, api):
    api.script(DOWN)
    service.install(catalogue=mirror(api))
    service.delete(service.create("a"))
    create, deleted = service.settle()
    service.crash_and_restart()
    for flags in ([], ["--latest"]):
        refused = stepwell("invocation", "retry", create["invocationId"], *flags)
        assert refused.code == 2
        assert deleted["invocationId"] in refused.stderr
        assert "--force" in refused.stderr
    assert service.show(create)["overtakenBy"] == deleted["invocationId"]
    assert api.lines == ["POST /create/a", "DELETE /delete"]

    assert stepwell("invocation", "retry", create["invocationId"], "--force").code == 0
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 2
    assert api.lines[2:] == ["POST /create/a"]


def test_a_later_record_with_the_same_key_overtakes(service, api):
    api.script(DOWN)
    streams = Streams(service)
    streams.apply(stream(key=["id"]))
    service.install(
        catalogue=rest(api, triggers=[trigger(post(), on="stream.record", stream="readings")])
    )
    streams.put([{"op": "c", "after": {"id": 1, "message": each}} for each in ("old", "new")])
    api.wait_for("/items", 2)
    assert "overtaken" in refused_retry(service, *failed(service))
