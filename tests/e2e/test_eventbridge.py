"""`eventBridgePutEvents`, seen through a rule and a queue in moto."""

import pytest

from support.aws import PUBLISH_ROLE, signature_of
from support.configs import assume, connector, mappings, record
from support.receiver import Reply


@pytest.fixture
def bus(aws):
    return aws.bus()


def config(bus, *steps, **settings):
    return connector(
        *steps,
        eventBridgeConfig={"eventBusArn": bus.arn, "source": "harbour", "detailType": "Surveyed"},
        fieldMappings=mappings(("asset.assetId", "id"), ("asset.assetName", "name")),
        **settings,
    )


def dropped(code):
    entry = {"ErrorCode": code, "ErrorMessage": "the entry was dropped"}
    return Reply(200, {"FailedEntryCount": 1, "Entries": [entry]})


def test_the_mapped_payload_is_the_events_detail(stepwell, aws, bus):
    name = 'Höft "4"'
    publisher = config(bus, {}, securityConfig=assume(PUBLISH_ROLE))
    stepwell.succeeds(publisher, record=record(assetName=name))
    (event,) = bus.take_events()
    assert (event["source"], event["detail-type"]) == ("harbour", "Surveyed")
    assert event["detail"] == {"id": "asset-1", "name": name}
    (session,), (call,) = aws.sessions(), aws.calls("events")
    assert signature_of(call)["access_key"] == session.credentials.access_key


def test_a_step_may_override_the_detail_type_and_select_fields(stepwell, bus):
    step = {"eventBridgeConfig": {"detailType": "On-${eventName}"}, "payload": {"fields": ["id"]}}
    stepwell.succeeds(config(bus, step))
    (event,) = bus.take_events()
    assert (event["detail-type"], event["detail"]) == ("On-create", {"id": "asset-1"})


def test_a_dropped_entry_fails_the_step_although_eventbridge_answers_200(stepwell, aws, bus):
    aws.endpoint.default = dropped("MalformedDetail")
    run = stepwell.fails(config(bus, {}))
    assert (run.error["kind"], run.error["code"]) == ("permanent", "MalformedDetail")
    assert "the entry was dropped" in run.error["message"]
    assert len(aws.calls("events")) == 1


def test_an_entry_dropped_by_throttling_is_sent_again(stepwell, aws, bus):
    aws.endpoint.script(dropped("ThrottlingException"))
    run = stepwell.succeeds(config(bus, {"sleepTime": 0}))
    assert (run.step["tries"], len(bus.take_events())) == (2, 1)


def test_a_bus_that_does_not_exist_fails_the_step(stepwell, bus):
    step = {"eventBridgeConfig": {"eventBusArn": f"{bus.arn}-gone"}}
    assert stepwell.fails(config(bus, step)).error["code"] == "ResourceNotFoundException"
    assert bus.take_events() == []
