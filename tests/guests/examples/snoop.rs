//! Looks for the host's files, environment and sockets through WASI. Succeeds only if it finds one.

use stepwell_sdk::prelude::*;
use test_guests::NoConfig;
use wasip2::sockets::network::IpAddressFamily;

stepwell_sdk::plugin!(Step::new("readFile", file), Step::new("readEnv", env), Step::new("openSocket", socket));

fn found(things: Vec<String>, otherwise: &str) -> Result<Outcome> {
    if things.is_empty() {
        Err(Failure::new(FailureKind::Denied, "NothingGranted", otherwise))
    } else {
        Outcome::respond(&things)
    }
}

fn file(_: NoConfig) -> Result<Outcome> {
    let folders = wasip2::filesystem::preopens::get_directories();
    found(folders.into_iter().map(|(_, path)| path).collect(), "no folder is open to this plugin")
}

fn env(_: NoConfig) -> Result<Outcome> {
    let variables = wasip2::cli::environment::get_environment();
    found(variables.into_iter().map(|(name, _)| name).collect(), "no environment variable is set")
}

fn socket(_: NoConfig) -> Result<Outcome> {
    let tcp = wasip2::sockets::tcp_create_socket::create_tcp_socket(IpAddressFamily::Ipv4).map(|_| "tcp".to_owned());
    let udp = wasip2::sockets::udp_create_socket::create_udp_socket(IpAddressFamily::Ipv4).map(|_| "udp".to_owned());
    found(tcp.into_iter().chain(udp).collect(), "no socket can be made")
}
