"""A throw-away Kafka in KRaft mode, and librdkafka as a client that is not ours."""

import contextlib
import os
import secrets
import signal

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaError,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from support.databases import Tripwire
from support.processes import (
    LOOPBACK,
    QUICK_JAVA,
    free_ports,
    installed,
    listens,
    run_to_end,
    serving,
)
from support.service import PATIENCE_SECONDS, until
from support.tls import write_certificates

USER, PASSWORD = "harbour", "pw-of-the-br0ker"
CLUSTER_ID = "c3RlcHdlbGwtdGVzdHMtMQ"
LISTENERS = {
    "PLAINTEXT": "PLAINTEXT",
    "SASL_PLAINTEXT": "SASL_PLAINTEXT",
    "SASL_SSL": "SASL_SSL",
    "MUTUAL": "SSL",
    # It sends its clients on to another listener's port.
    "ELSEWHERE": "PLAINTEXT",
    # Its clients go through `Kafka.tripwire`.
    "WATCHED": "PLAINTEXT",
    "CONTROLLER": "PLAINTEXT",
}
MODULES = "org.apache.kafka.common.security"


class Kafka:
    def __init__(self, folder):
        self.folder, self._running = folder, contextlib.ExitStack()
        self.ports = dict(zip(LISTENERS, free_ports(len(LISTENERS)), strict=True))
        self.address = self.at("PLAINTEXT")
        self.tripwire = Tripwire(self.ports["WATCHED"])
        write_certificates(folder)
        (folder / "keystore.pem").write_text(self.pem("key") + self.pem("cert"))
        lines = (f"{name}={value}\n" for name, value in self._settings().items())
        (folder / "server.properties").write_text("".join(lines))
        self.java = ["java", "-Xmx512m", *QUICK_JAVA, "-cp", f"{installed('kafka')}/lib/*"]
        tool = ["kafka.tools.StorageTool", "format", "-c", "server.properties"]
        user = ["--add-scram", f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"]
        run_to_end([*self.java, *tool, "-t", CLUSTER_ID, *user], cwd=folder)

    def at(self, listener):
        return f"{LOOPBACK}:{self.ports[listener]}"

    def pem(self, name):
        return (self.folder / f"{name}.pem").read_text()

    def _settings(self):
        named = {name: f"{name}://{self.at(name)}" for name in LISTENERS}
        advertised = named | {"ELSEWHERE": f"ELSEWHERE://localhost:{self.ports['PLAINTEXT']}"}
        advertised["WATCHED"] = f"WATCHED://{self.tripwire.address}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.at('CONTROLLER')}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(named.values()),
            "advertised.listeners": ",".join(advertised.values()),
            "listener.security.protocol.map": ",".join(map(":".join, LISTENERS.items())),
            "log.dirs": "data",
            "auto.create.topics.enable": "false",
            "transaction.state.log.min.isr": 1,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "ca.pem",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
        }
        for topic in ("offsets.topic", "transaction.state.log"):
            settings |= {f"{topic}.replication.factor": 1, f"{topic}.num.partitions": 1}
        logins = {
            "plain": f'{MODULES}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";',
            "scram-sha-512": f"{MODULES}.scram.ScramLoginModule required;",
        }
        return settings | {
            f"listener.name.{listener}.{mechanism}.sasl.jaas.config": login
            for listener in ("sasl_plaintext", "sasl_ssl")
            for mechanism, login in logins.items()
        }

    def start(self):
        server = serving(
            [*self.java, "kafka.Kafka", "server.properties"],
            ready=lambda: listens(self.ports["PLAINTEXT"]),
            log=self.folder / "kafka.log",
            cwd=self.folder,
        )
        self.pid = self._running.enter_context(server).pid
        self.admin = AdminClient(self.client_settings)
        until(lambda: self.admin.list_topics(timeout=PATIENCE_SECONDS).brokers, "the broker")

    def stop(self):
        self._running.close()

    @contextlib.contextmanager
    def frozen(self):
        """It takes connections, and answers nothing."""
        os.kill(self.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.pid, signal.SIGCONT)

    @property
    def client_settings(self):
        return {"bootstrap.servers": self.address, "log_level": 0}

    def topics(self):
        return self.admin.list_topics(timeout=PATIENCE_SECONDS).topics

    def new_topic(self, partitions=1):
        name = f"test-{secrets.token_hex(6)}"
        self.admin.create_topics([NewTopic(name, partitions)])[name].result()
        until(lambda: name in self.topics(), "the topic")
        return name

    def allow_only(self, kind, prefix, operation):
        """`USER` may do all with a topic, a group or a transactional id, until this is called."""
        rule = ResourceType[kind], prefix, ResourcePatternType.PREFIXED, f"User:{USER}", "*"
        rule += AclOperation[operation], AclPermissionType.ALLOW
        (created,) = self.admin.create_acls([AclBinding(*rule)]).values()
        created.result()
        until(lambda: self.admin.describe_acls(AclBindingFilter(*rule)).result(), "the ACL")

    def set_group_offset(self, group, topic, offset):
        """A new broker refuses while it loads its groups, and librdkafka does not try again."""

        def is_taken():
            asked = ConsumerGroupTopicPartitions(group, [TopicPartition(topic, 0, offset)])
            answer = self.admin.alter_consumer_group_offsets([asked])[group].result()
            return answer.topic_partitions[0].error is None

        until(is_taken, "the group's coordinator")

    def group_offsets(self, group):
        asked = self.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])
        return [each.offset for each in asked[group].result().topic_partitions]

    def send(self, topic, *messages, ending=None):
        """A message is its value, or `produce`'s arguments. `ending` is commit or abort."""
        in_transaction = {"transactional.id": secrets.token_hex()} if ending else {}
        producer, failures = Producer(self.client_settings | in_transaction), []
        if ending:
            producer.init_transactions(PATIENCE_SECONDS)
            producer.begin_transaction()
        for message in messages:
            arguments = message if isinstance(message, dict) else {"value": message}
            producer.produce(
                topic, on_delivery=lambda error, _: failures.append(error), **arguments
            )
        assert (producer.flush(PATIENCE_SECONDS), any(failures)) == (0, False)
        if ending:
            getattr(producer, f"{ending}_transaction")(PATIENCE_SECONDS)

    def messages(self, topic):
        """All that have been committed, by partition and offset."""
        left, found = set(self.topics()[topic].partitions), []
        own = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
        settings = self.client_settings | own | {"fetch.wait.max.ms": 10}
        with contextlib.closing(Consumer(settings)) as consumer:
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in left])
            while left:
                message = consumer.poll(PATIENCE_SECONDS)
                if error := message.error():
                    assert error.code() == KafkaError._PARTITION_EOF, error
                    left.discard(message.partition())
                else:
                    found.append(message)
        return sorted(found, key=lambda message: (message.partition(), message.offset()))


@contextlib.contextmanager
def run_kafka(folder):
    server = Kafka(folder)
    try:
        with server.tripwire:
            server.start()
            yield server
    finally:
        server.stop()
