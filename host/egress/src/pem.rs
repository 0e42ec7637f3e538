//! Keys and certificates in PEM, as they arrive in a secret: with any line ending, indented, on one line, or with `\n`
//! written out. No error quotes any of the text.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

pub(crate) const KEY_FIELDS: [&str; 2] = ["private_key", "privateKey"];

/// Each block whose label has this ending, laid out as strict readers want it.
pub(crate) fn blocks(text: &str, label_ending: &str) -> String {
    let mut clean = String::new();
    for block in text.split("-----BEGIN ").skip(1) {
        let Some((label, rest)) = block.split_once("-----") else { continue };
        if label.ends_with(label_ending) {
            let body = rest.split("-----END ").next().unwrap_or_default().replace("\\n", "").replace("\\r", "");
            let body: String = body.split_whitespace().collect();
            clean.push_str(&format!("-----BEGIN {label}-----\n{body}\n-----END {label}-----\n"));
        }
    }
    clean
}

/// An `Err` is the cause and the fix, to follow the secret's name.
pub(crate) fn private_key(text: &str) -> Result<PrivateKeyDer<'static>, &'static str> {
    match blocks(text, "PRIVATE KEY") {
        key if key.is_empty() => Err("has no private key; store one in PEM, as the secret or its field `private_key`"),
        key if key.contains("BEGIN ENCRYPTED") || key.contains("Proc-Type:") => {
            Err("has a private key with a passphrase; remove that with `openssl pkey`")
        }
        key if key.contains("BEGIN OPENSSH") => {
            Err("has a key in OpenSSH's format; convert it with `ssh-keygen -p -m pkcs8`")
        }
        key => PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| "has a damaged private key; store it again"),
    }
}

pub(crate) fn certificates(text: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    match CertificateDer::pem_slice_iter(blocks(text, "CERTIFICATE").as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(all) if all.is_empty() => Err("has no certificate; store one in PEM, from `-----BEGIN CERTIFICATE-----` on"),
        Ok(all) => Ok(all),
        Err(_) => Err("has a damaged certificate; store it again"),
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::STANDARD as BASE64;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_key_reads_the_same_however_its_lines_end(
            der in prop::collection::vec(any::<u8>(), 1..300),
            gap in prop::sample::select(vec!["\n", "\r\n", "\r", " ", "", "\\n", "\\r\\n", " \n\t ", "\u{a0}\n"]),
        ) {
            let encoded = BASE64.encode(&der);
            let lines: Vec<_> = encoded.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
            let text = format!("Bag Attributes{gap}-----BEGIN PRIVATE KEY-----{gap}{}{gap}-----END PRIVATE KEY-----", lines.join(gap));
            let key = private_key(&text).unwrap();
            prop_assert_eq!(key.secret_der(), der);
            prop_assert!(certificates(&text).is_err());
        }

        #[test]
        fn any_text_is_read_or_refused(text in "(-----|BEGIN |END |PRIVATE KEY|CERTIFICATE|é|AA==|\n){0,12}") {
            prop_assert!(private_key(&text).is_err() || text.contains("-----BEGIN "));
            prop_assert!(certificates(&text).is_err() || text.contains("CERTIFICATE-----"));
        }
    }
}
