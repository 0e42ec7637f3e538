//! What a connection's properties grant, and as whom.

use stepwell_config::socket_property::{CA, CERTIFICATE, KEY, PASSWORD, PORT, SSL_MODE, TLS_MODE};
use stepwell_contract::{
    Destination, Grant, Grants, HttpAuth, KeyLocation, Result, SecretField, SecretToken, Security, Tls, TlsMode,
    TokenAuth,
};
use stepwell_egress::{Access, Egress};

use super::Attachment;

const CATALOG_TOKEN: &str = "token";
const CATALOG_CLIENT: &str = "credential";

impl Attachment {
    /// Decodable's connectors differ in what they call it.
    pub fn role_arn(&self) -> Option<String> {
        self.property("aws.credentials.role.arn").or_else(|| self.property("role-arn"))
    }

    fn region(&self) -> Option<String> {
        self.property("aws.region").or_else(|| self.property("region"))
    }

    /// The host then logs in by Iceberg's own properties, and keeps credentials out of the answers.
    fn is_for_catalog(&self) -> bool {
        self.connector.schema["x-login"] == "iceberg-rest"
    }

    fn log_in_to_catalog(&self, security: &mut Security) {
        let (header, bearer) = ("authorization".to_owned(), Some("Bearer".to_owned()));
        security.is_catalog = true;
        if self.property(CATALOG_TOKEN).is_some() {
            security.secret_id = self.secret_id(CATALOG_TOKEN);
            security.http =
                HttpAuth::ApiKey { location: KeyLocation::Header, name: header, prefix: bearer, value: None };
        } else if self.property(CATALOG_CLIENT).is_some() {
            let own = || format!("{}/v1/oauth/tokens", self.property("uri").unwrap_or_default().trim_end_matches('/'));
            let scope = self.property("scope").unwrap_or_else(|| "catalog".into());
            let body = [("grant_type", "client_credentials".to_owned()), ("scope", scope)];
            security.secret_id = self.secret_id(CATALOG_CLIENT);
            security.http = HttpAuth::Token(Box::new(TokenAuth {
                endpoint: self.property("oauth2-server-uri").unwrap_or_else(own),
                method: "POST".into(),
                headers: Vec::new(),
                body: body.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect(),
                response_field: "access_token".into(),
                header_name: header,
                prefix: bearer,
                client_auth: None,
                assertion: None,
            }));
        }
    }

    /// Those with which the host logs in get no token, so there is no request that could carry them.
    fn is_for_host(&self, property: &str) -> bool {
        [CATALOG_TOKEN, CATALOG_CLIENT].contains(&property) && self.is_for_catalog()
            || property == PASSWORD && self.connector.has_login()
            || property == KEY && self.connector.sockets().next().is_some()
    }

    fn secret_id(&self, property: &str) -> Option<String> {
        self.properties.get(property).map(|name| format!("stepwell:{name}"))
    }

    fn security(&self) -> Security {
        let for_guest = self.connector.secret_properties().filter(|property| !self.is_for_host(property));
        let for_host =
            |property| self.property(property).and(self.secret_id(property)).filter(|_| self.is_for_host(property));
        let mut security = Security {
            role_arn: self.role_arn(),
            region: self.region(),
            more_secrets: for_guest
                .filter_map(|property| Some((property.to_owned(), self.secret_id(property)?)))
                .collect(),
            password_secret_id: for_host(PASSWORD),
            ..Security::default()
        };
        if self.connector.sockets().next().is_some() {
            security.tls = Tls {
                certificate_secret_id: for_host(KEY),
                ca_secret_id: None,
                certificate: self.property(CERTIFICATE),
                ca: self.property(CA),
                mode: self.tls_mode().unwrap_or_default(),
            };
        }
        if self.is_for_catalog() {
            self.log_in_to_catalog(&mut security);
        }
        security
    }

    fn tls_mode(&self) -> Option<TlsMode> {
        match self.property(TLS_MODE) {
            Some(name) => TlsMode::named(&name),
            None => TlsMode::of_ssl_mode(&self.property(SSL_MODE)?),
        }
    }

    /// Shows a role that cannot be assumed at the start, and not only when the first file is due.
    pub async fn check_role(&self, egress: &Egress) -> Result<()> {
        let security = self.security();
        let is_s3_alone = self.connector.destinations.iter().all(|(destination, _)| *destination == Destination::S3);
        if security.role_arn.is_none() || (is_s3_alone && egress.has_bucket_folder()) {
            return Ok(());
        }
        egress.check_role(&security).await
    }
}

/// Of an instance that serves all of these, which have one identity. `plugin` is its digest.
pub(super) fn of(attachments: &[Attachment], plugin: &str) -> Access {
    let (first, mut granted) = (&attachments[0], Vec::new());
    for attachment in attachments {
        for (destination, property) in &first.connector.destinations {
            let Some(written) = attachment.property(property) else { continue };
            let (region, port) = (attachment.region(), attachment.property(PORT));
            granted.push(Grant { region, port, ..Grant::new(destination.clone(), &written) });
        }
    }
    let security = first.security();
    let new_token = |(property, _): &(String, String)| SecretToken {
        field: SecretField { alias: Some(property.clone()), name: String::new() },
        token: format!("secret{}", uuid::Uuid::new_v4().simple()),
    };
    let (fields, operations) = (first.connector.destinations.clone(), first.connector.aws_operations.clone());
    Access {
        grants: Grants { granted, fields, operations },
        tokens: security.more_secrets.iter().map(new_token).collect(),
        plugin: plugin.to_owned(),
        security,
    }
}
