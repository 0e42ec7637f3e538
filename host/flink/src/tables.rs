//! A stream's topic as a table of Flink's.

use stepwell_config::streams::{Column, KafkaAccess, SaslMechanism, StreamSpec, TypeKind};

/// Where `flink-sql-connector-kafka` has Kafka's classes.
const SHADED: &str = "org.apache.flink.kafka.shaded.org.apache.kafka.common.security";
/// The most that brokers allow by default. A job that is down for longer loses the output of its last checkpoint.
const TRANSACTION_TIMEOUT_MS: &str = "900000";
const KEY_PREFIX: &str = "$key ";

type Options = Vec<(String, String)>;

/// As Kafka's Java client takes them.
pub fn client_properties(access: &KafkaAccess) -> Options {
    let protocol = match (access.sasl.is_some(), access.uses_tls) {
        (false, false) => "PLAINTEXT",
        (false, true) => "SSL",
        (true, false) => "SASL_PLAINTEXT",
        (true, true) => "SASL_SSL",
    };
    let mut all = vec![("bootstrap.servers", access.servers.clone()), ("security.protocol", protocol.into())];
    if let Some(sasl) = &access.sasl {
        let module =
            if sasl.mechanism == SaslMechanism::Plain { "plain.PlainLoginModule" } else { "scram.ScramLoginModule" };
        let [username, password] =
            [&sasl.username, &sasl.password].map(|text| text.replace('\\', "\\\\").replace('"', "\\\""));
        let login = format!(r#"{SHADED}.{module} required username="{username}" password="{password}";"#);
        all.extend([("sasl.mechanism", sasl.mechanism.name().into()), ("sasl.jaas.config", login)]);
    }
    if let Some(pem) = access.broker_certificate.clone() {
        all.extend([("ssl.truststore.type", "PEM".into()), ("ssl.truststore.certificates", pem)]);
    }
    if let Some((chain, key)) = access.client_identity.clone() {
        all.extend([
            ("ssl.keystore.type", "PEM".into()),
            ("ssl.keystore.certificate.chain", chain),
            ("ssl.keystore.key", key),
        ]);
    }
    all.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

pub struct Topic<'a> {
    pub stream_name: &'a str,
    pub stream: &'a StreamSpec,
    pub name: &'a str,
    pub access: &'a KafkaAccess,
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

fn joined(items: impl IntoIterator<Item = String>) -> String {
    // An expression may end in a comment.
    items.into_iter().collect::<Vec<_>>().join("\n, ") + "\n"
}

fn declared(column: &Column) -> String {
    format!("{} {}", quoted(&column.name), column.data_type)
}

impl Topic<'_> {
    fn table(&self, name: &str, parts: Vec<String>, options: &[(&str, &str)]) -> String {
        let literal = |text: &str| format!("'{}'", text.replace('\'', "''"));
        let option = |name: &str, value: &str| format!("{} = {}", literal(name), literal(value));
        let of_client = client_properties(self.access)
            .into_iter()
            .map(|(name, value)| option(&format!("properties.{name}"), &value));
        let own = options.iter().map(|(name, value)| option(name, value)).chain([option("topic", self.name)]);
        format!("CREATE TEMPORARY TABLE {} ({}) WITH ({})", quoted(name), joined(parts), joined(own.chain(of_client)))
    }

    fn expression(&self, field: &str) -> Option<&String> {
        self.stream.schema.computed.iter().find(|(name, _)| name == field).map(|(_, expression)| expression)
    }

    /// The statements after which the stream can be read by its name, from an offset in each partition. How far it has
    /// come is committed for `group`.
    pub fn to_read(&self, offsets: &[u64], group: &str) -> Vec<String> {
        let mut options = vec![
            ("value.format", "json"),
            ("properties.group.id", group),
            ("properties.isolation.level", "read_committed"),
        ];
        options.extend(self.stream.ignores_misfits.then_some(("value.json.ignore-parse-errors", "true")));
        if self.stream.is_change {
            return self.to_read_changes(offsets, options);
        }
        let schema = &self.stream.schema;
        let field = |name: &String| {
            schema
                .column(name)
                .map(declared)
                .or_else(|| Some(format!("{} AS {}", quoted(name), self.expression(name)?)))
        };
        let watermark =
            schema.watermark.iter().map(|(name, expression)| format!("WATERMARK FOR {} AS {expression}", quoted(name)));
        let starts: Vec<_> =
            offsets.iter().enumerate().map(|(number, offset)| format!("partition:{number},offset:{offset}")).collect();
        let starts = starts.join(";");
        options.extend([
            ("connector", "kafka"),
            ("scan.startup.mode", "specific-offsets"),
            ("scan.startup.specific-offsets", &starts),
        ]);
        vec![self.table(self.stream_name, schema.names.iter().filter_map(field).chain(watermark).collect(), &options)]
    }

    /// As each key's latest envelope, since Flink's own Debezium format needs all of `before`.
    fn to_read_changes(&self, offsets: &[u64], mut options: Vec<(&str, &str)>) -> Vec<String> {
        let (StreamSpec { schema, key, .. }, log) = (self.stream, format!("{} $log", self.stream_name));
        let in_key = |name: &String| quoted(&format!("{KEY_PREFIX}{name}"));
        let keys = key.iter().filter_map(|name| Some(format!("{} {}", in_key(name), schema.column(name)?.data_type)));
        let others = [
            format!("`op` STRING, `after` {}", TypeKind::Row(schema.columns.clone())),
            "`partition` INT METADATA VIRTUAL, `offset` BIGINT METADATA VIRTUAL".to_owned(),
            format!("PRIMARY KEY ({}) NOT ENFORCED", joined(key.iter().map(in_key))),
        ];
        options.extend([
            ("connector", "upsert-kafka"),
            ("key.format", "json"),
            ("key.fields-prefix", KEY_PREFIX),
            ("value.fields-include", "EXCEPT_KEY"),
        ]);
        let stored = |Column { name, .. }: &Column| {
            format!(
                "{} AS {}",
                if key.contains(name) { in_key(name) } else { format!("`log`.`after`.{}", quoted(name)) },
                quoted(name)
            )
        };
        let field =
            |name: &String| self.expression(name).map_or(quoted(name), |text| format!("{text}\n AS {}", quoted(name)));
        // That connector always reads from the start.
        let starts: String =
            offsets.iter().enumerate().map(|(number, offset)| format!("WHEN {number} THEN {offset} ")).collect();
        let view = format!(
            "CREATE TEMPORARY VIEW {} AS SELECT {} FROM (SELECT {} FROM {} AS `log` WHERE `op` <> 'd' AND `offset` >= CASE `partition` {starts}ELSE 0 END)",
            quoted(self.stream_name),
            joined(schema.names.iter().map(field)),
            joined(schema.columns.iter().map(stored)),
            quoted(&log),
        );
        vec![self.table(&log, keys.chain(others).collect(), &options), view]
    }

    /// The statement after which the stream can be written by its name, exactly once.
    pub fn to_write(&self, transaction_prefix: &str) -> String {
        let (StreamSpec { schema, key, is_change, .. }, key_fields) = (self.stream, self.stream.key.join(";"));
        let mut options = vec![
            ("connector", "kafka"),
            ("sink.delivery-guarantee", "exactly-once"),
            ("sink.transactional-id-prefix", transaction_prefix),
            ("properties.transaction.timeout.ms", TRANSACTION_TIMEOUT_MS),
            ("properties.max.request.size", "16777216"),
        ];
        let mut parts: Vec<String> = schema.columns.iter().map(declared).collect();
        if *is_change {
            parts.push(format!("PRIMARY KEY ({}) NOT ENFORCED", joined(key.iter().map(|name| quoted(name)))));
        }
        options.push(("value.format", if *is_change { "debezium-json" } else { "json" }));
        if !key.is_empty() {
            options.extend([("key.format", "json"), ("key.fields", &key_fields)]);
        }
        self.table(self.stream_name, parts, &options)
    }
}
