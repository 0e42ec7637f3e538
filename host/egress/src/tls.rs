//! A client certificate and private authorities, as an HTTP client takes them.

use std::sync::Arc;

use reqwest::{Certificate, ClientBuilder, Identity};
use rustls::RootCertStore;
use rustls::crypto::ring::sign::any_supported_type;
use rustls::sign::CertifiedKey;
use sha2::{Digest, Sha256};
use stepwell_contract::Result;

use crate::pem;
use crate::secrets::Secret;

pub(crate) const CERTIFICATE_FIELDS: [&str; 3] = ["certificate", pem::KEY_FIELDS[0], pem::KEY_FIELDS[1]];
pub(crate) const CA_FIELDS: [&str; 1] = ["ca"];
pub(crate) const UNFIT_KEY: &str =
    "has a private key that cannot be used; use RSA with 2,048 to 4,096 bits, P-256, P-384 or Ed25519";

#[derive(Clone, Default)]
pub(crate) struct ClientTls {
    pub certificate: Option<Arc<Secret>>,
    pub ca: Option<Arc<Secret>>,
}

fn identity_in(text: &str) -> Result<Identity, &'static str> {
    let (chain, key) = (pem::certificates(text)?, pem::private_key(text)?);
    let key = any_supported_type(&key).map_err(|_| UNFIT_KEY)?;
    if let Err(error) = CertifiedKey::new(chain, key).keys_match() {
        return Err(match error {
            rustls::Error::InconsistentKeys(_) => {
                "has a key that is not its first certificate's; put the client's own first"
            }
            _ => "has a certificate that is damaged, or older than X.509 version 3; have a new one issued",
        });
    }
    let clean = pem::blocks(text, "CERTIFICATE") + &pem::blocks(text, "PRIVATE KEY");
    Identity::from_pem(clean.as_bytes()).map_err(|_| UNFIT_KEY)
}

fn authorities_in(text: &str) -> Result<Vec<Certificate>, &'static str> {
    const DAMAGED: &str = "has a damaged certificate; store it again";
    let mut authorities = Vec::new();
    for der in pem::certificates(text)? {
        authorities.push(Certificate::from_der(&der).map_err(|_| DAMAGED)?);
        // The client would report it only as a fault of its own.
        RootCertStore::empty().add(der).map_err(|_| DAMAGED)?;
    }
    Ok(authorities)
}

impl ClientTls {
    /// Equal only for the same certificate, key and authorities.
    pub fn digest(&self) -> [u8; 32] {
        if self.certificate.is_none() && self.ca.is_none() {
            return [0; 32];
        }
        let certificate = self.certificate.as_ref().map(|secret| secret.text_or_fields(&CERTIFICATE_FIELDS));
        let ca = self.ca.as_ref().map(|secret| secret.text_or_fields(&CA_FIELDS));
        Sha256::digest(format!("{certificate:?} {ca:?}")).into()
    }

    pub fn add_to(&self, mut builder: ClientBuilder) -> Result<ClientBuilder> {
        if let Some(secret) = &self.certificate {
            let identity = identity_in(&secret.text_or_fields(&CERTIFICATE_FIELDS));
            builder = builder.identity(identity.map_err(|cause| secret.lacks(cause))?);
        }
        if let Some(secret) = &self.ca {
            let authorities = authorities_in(&secret.text_or_fields(&CA_FIELDS));
            builder = builder.tls_certs_merge(authorities.map_err(|cause| secret.lacks(cause))?);
        }
        Ok(builder)
    }
}
