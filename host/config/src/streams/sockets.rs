//! Checks the properties with which the host connects for a plugin.

use stepwell_contract::{PropertyProblem, TlsMode, cause_and_fix, socket_address};

use super::Properties;
use crate::StepType;
use crate::socket_property::{CA, CERTIFICATE, KEY, PORT, SSL_MODE, TLS_MODE};

pub(super) fn check(connector: &StepType, properties: &Properties) -> Result<(), PropertyProblem> {
    if connector.sockets().next().is_none() {
        return Ok(());
    }
    let given = |name: &str| properties.get(name).map(String::as_str).filter(|text| !text.trim().is_empty());
    for (login, field) in connector.sockets() {
        if let Some(Err(flaw)) = given(field).map(|host| socket_address(host, given(PORT), login)) {
            let (cause, fix) = cause_and_fix(&flaw, "correct it");
            let is_about_port = cause.contains("port") && given(PORT).is_some();
            return Err(PropertyProblem::new(if is_about_port { PORT } else { field }, cause, fix));
        }
    }
    if given(TLS_MODE).is_some_and(|mode| TlsMode::named(mode).is_none()) {
        let fix = format!("use one of: {}", TlsMode::NAMES.join(", "));
        return Err(PropertyProblem::new(TLS_MODE, format!("there is no such `{TLS_MODE}`"), fix));
    }
    if given(SSL_MODE).is_some_and(|mode| TlsMode::of_ssl_mode(mode).is_none()) {
        let fix = "use one of: PREFERRED, REQUIRED, VERIFY_CA, VERIFY_IDENTITY, DISABLED";
        return Err(PropertyProblem::new(SSL_MODE, format!("there is no such `{SSL_MODE}`"), fix));
    }
    for name in [CA, CERTIFICATE] {
        if given(name).is_some_and(|text| !text.contains("-----BEGIN CERTIFICATE-----")) {
            let fix = "paste its text, from `-----BEGIN CERTIFICATE-----` on";
            return Err(PropertyProblem::new(name, "this is not a certificate", fix));
        }
    }
    if given(CERTIFICATE).is_some() && given(KEY).is_none() {
        return Err(PropertyProblem::new(CERTIFICATE, "a client's certificate needs its key", format!("add `{KEY}`")));
    }
    Ok(())
}
