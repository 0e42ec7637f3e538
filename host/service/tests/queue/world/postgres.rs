//! One throw-away PostgreSQL for all the tests, reached by a socket in its own folder.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::until;

const NOBODY: u32 = 65534;

/// A static is never dropped, so the shell stops the server once this process has ended and closed its input.
const SERVE: &str = r#"
"$1/initdb" --pgdata=data --username=postgres --auth=trust --encoding=UTF8 --no-locale --no-sync >/dev/null
"$1/postgres" -D data -h '' -k "$PWD" -F -c max_connections=500 -c log_min_messages=panic &
read -r _
kill -QUIT $!
wait
rm -rf "$PWD"
"#;

struct Server {
    folder: PathBuf,
    _shell: Child,
}

static SERVER: LazyLock<Server> = LazyLock::new(|| {
    let folder = tempfile::Builder::new().prefix("stepwell-postgres-").tempdir().unwrap().keep();
    let mut shell = Command::new("sh");
    shell.args(["-c", SERVE, "sh"]).arg(programs()).current_dir(&folder);
    // PostgreSQL refuses to run as root.
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        shell.uid(NOBODY).gid(NOBODY);
    }
    let server = Server { _shell: shell.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap(), folder };
    until("PostgreSQL to start", || postgres::Client::connect(&server.url("postgres"), postgres::NoTls).is_ok());
    server
});

/// `make tools` installs PostgreSQL, and leaves this link to it.
fn programs() -> PathBuf {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let caches = variable("XDG_CACHE_HOME").or(variable("HOME").map(|home| home.join(".cache"))).unwrap_or_default();
    let build_cache = variable("STEPWELL_BUILD_CACHE").unwrap_or(caches.join("stepwell-build"));
    let programs = variable("STEPWELL_POSTGRES_BIN").unwrap_or(build_cache.join("venv/postgres-bin"));
    programs.canonicalize().expect("PostgreSQL is missing; run `make tools`, or set STEPWELL_POSTGRES_BIN")
}

impl Server {
    fn url(&self, database: &str) -> String {
        format!("postgres://postgres@{}/{database}", self.folder.display().to_string().replace('/', "%2F"))
    }
}

pub fn new_database() -> stepwell_service::Postgres {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let name = format!("test_{}", COUNT.fetch_add(1, Ordering::Relaxed));
    let mut client = postgres::Client::connect(&SERVER.url("postgres"), postgres::NoTls).unwrap();
    client.batch_execute(&format!("CREATE DATABASE {name}")).unwrap();
    SERVER.url(&name).parse().unwrap()
}
