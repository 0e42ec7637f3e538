"""A reader that keeps failing holds its stream's old records for only so long."""

from support.aws import REGION
from support.service import until
from support.streams import INTERVAL, numbered, sink, stream

SINCE = "stepwell_connection_failing_since_seconds"


def fail_past_retention(streams, bucket):
    """Gives when its failures began."""
    bucket.s3.delete_bucket(Bucket=bucket.name)
    brief = stream(properties={"retention.ms": "100"})
    streams.apply(brief, sink({INTERVAL: "10ms"}, bucket=bucket.name))
    streams.put(numbered([1]))
    until(lambda: "are kept for it past their retention" in streams.service.log, "a warning")
    assert streams.count() == 1
    assert streams.service.metric(SINCE, name="lake", stream="readings") > 0
    return streams.wait_for("FAILED")["failing_since"]


def test_the_records_go_once_it_has_failed_for_too_long_also_across_a_restart(on_aws, bucket):
    since = fail_past_retention(on_aws, bucket)
    on_aws.service.flags = (*on_aws.service.flags, "--failed-reader-days=0.00001")
    on_aws.service.crash_and_restart(blames_tasks=False)
    until(lambda: on_aws.count() == 0, "the record to go")
    until(lambda: "longer than --failed-reader-days" in on_aws.service.log, "a warning")
    until(lambda: on_aws.status()["last_runtime_error"]["code"] == "RecordsExpired", "it to say so")
    assert on_aws.status()["failing_since"] == since


def test_the_time_counts_anew_once_it_has_delivered(on_aws, bucket):
    since = fail_past_retention(on_aws, bucket)
    bucket.s3.create_bucket(
        Bucket=bucket.name, CreateBucketConfiguration={"LocationConstraint": REGION}
    )
    on_aws.wait_until_delivered()
    assert on_aws.wait_for("RUNNING")["failing_since"] is None
    assert on_aws.service.metric(SINCE) == 0
    for key in bucket.keys():
        bucket.s3.delete_object(Bucket=bucket.name, Key=key)
    bucket.s3.delete_bucket(Bucket=bucket.name)
    on_aws.put(numbered([2]))
    assert on_aws.wait_for("FAILED")["failing_since"] > since
