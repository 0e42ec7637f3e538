"""The opening examples that need PostgreSQL, Kafka or Flink, with only their addresses changed."""

import psycopg
import pytest

from support.manual import Reader, opening


@pytest.fixture
def reader(stepwell):
    with Reader(stepwell) as reader:
        yield reader


def test_two_hosts_share_a_database(reader, stepwell, database, bucket):
    stepwell.env["AWS_ENDPOINT_URL"] = bucket.s3.meta.endpoint_url
    reader.addresses["postgres://stepwell@db.example/stepwell"] = database
    reader.addresses["s3://scans"] = f"s3://{bucket.name}"
    reader.follow(opening("docs/deployment.md"))
    with psycopg.connect(database) as connection:
        assert connection.execute("SELECT name FROM resources").fetchall() == [("readings",)]


def test_a_stream_is_a_topic(reader, kafka):
    reader.addresses["kafka.example:9092"] = kafka.address
    (printed,) = reader.follow(opening("docs/kafka.md"))
    stream_id = printed.split("(")[1].split(")")[0]
    (message,) = kafka.messages(f"stepwell.{stream_id}")
    assert message.value() == b'{"gauge":"north","depth":4.2}'


def test_a_pipeline_runs_on_flink_and_leaves_no_job_behind(reader, stepwell, kafka, flink_cluster):
    def jobs():
        return {job["id"] for job in flink_cluster.get("/jobs")["jobs"]}

    earlier, stepwell.timeout = jobs(), 300
    reader.addresses["kafka.example:9092"] = kafka.address
    reader.addresses["http://flink.example:8081"] = flink_cluster.url
    reader.follow(opening("docs/flink.md"))
    (job_id,) = jobs() - earlier
    assert job_id not in flink_cluster.live_jobs()
