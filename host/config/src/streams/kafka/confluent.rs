//! How a cluster of Confluent Cloud is reached: with SASL/PLAIN over TLS, as an API key.

use stepwell_contract::PropertyProblem;

use super::access::{certificate, servers};
use super::values::{Result, missing, text};
use super::{KafkaAccess, KafkaTuning, Properties, Sasl, SaslMechanism};

const ENDPOINT: &str = "cluster.api.endpoint";

/// The REST API and the brokers share a host name, so the address of either will do.
fn broker_of(endpoint: &str) -> String {
    let address = endpoint.trim().trim_end_matches('/');
    let address = ["https://", "SASL_SSL://"].iter().find_map(|scheme| address.strip_prefix(scheme)).unwrap_or(address);
    match address.strip_suffix(":443").unwrap_or(address) {
        with_port if with_port.contains(':') => with_port.to_owned(),
        host => format!("{host}:9092"),
    }
}

pub(super) fn access(properties: &Properties) -> Result<KafkaAccess> {
    let required = |name: &str| text(properties, name).ok_or_else(|| missing(name, "Confluent Cloud"));
    let brokers: Vec<String> = required(ENDPOINT)?.split(',').map(broker_of).collect();
    let fix = "copy the cluster's REST endpoint or its bootstrap server from Confluent's console";
    Ok(KafkaAccess {
        servers: servers(&brokers.join(","))
            .map_err(|_| PropertyProblem::new(ENDPOINT, "this is not a cluster's address", fix))?,
        uses_tls: true,
        broker_certificate: certificate(properties, "tls.broker.certificate")?,
        client_identity: None,
        sasl: Some(Sasl {
            mechanism: SaslMechanism::Plain,
            username: required("cluster.api.key")?.to_owned(),
            password: required("cluster.api.secret")?.to_owned(),
        }),
        tuning: KafkaTuning::read(properties)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_address_of_a_cluster_leads_to_its_brokers() {
        for written in ["https://c.example:443", "https://c.example/", "c.example", "SASL_SSL://c.example:9092"] {
            assert_eq!(broker_of(written), "c.example:9092");
        }
        assert_eq!(broker_of("https://c.example:9093"), "c.example:9093");
    }
}
