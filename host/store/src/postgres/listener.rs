//! Notices from one host to all, by `LISTEN` and `NOTIFY`.

use std::time::Duration;

use postgres::fallible_iterator::FallibleIterator;
use postgres::{Config, NoTls};
use tokio_postgres::config::SslMode;

use super::link::Link;
use super::server::{Postgres, tls};
use crate::{Result, Sql, values};

const PAUSE: Duration = Duration::from_millis(500);

/// It is sent if the write commits.
pub fn tell_hosts(sql: &dyn Sql, notice: &str) -> Result<()> {
    sql.run("SELECT pg_notify('stepwell', $1)", values![notice])
}

impl Postgres {
    /// Calls `hear` in a thread of its own until that gives false: with each notice, and with none whenever some may
    /// have been missed.
    pub fn listen(&self, mut hear: impl FnMut(Option<&str>) -> bool + Send + 'static) -> Result<()> {
        let server = self.clone();
        let mut until_lost = move || -> Result<bool> {
            // A pooler cannot pass notices on, so the host looks for itself after each pause.
            if Link::open(&server)?.is_pooled {
                while hear(None) {
                    std::thread::sleep(PAUSE);
                }
                return Ok(false);
            }
            let config = Config::from((*server.config).clone());
            let is_encrypted = server.config.get_ssl_mode() == SslMode::Require;
            let mut client = if is_encrypted { config.connect(tls()?) } else { config.connect(NoTls) }?;
            client.batch_execute("LISTEN stepwell")?;
            let (mut goes_on, mut notices) = (hear(None), client.notifications());
            while goes_on && let Some(notice) = notices.blocking_iter().next()? {
                goes_on = hear(Some(notice.payload()));
            }
            Ok(goes_on)
        };
        let for_ever = move || {
            while until_lost().unwrap_or(true) {
                std::thread::sleep(PAUSE);
            }
        };
        Ok(std::thread::Builder::new().name("notices".into()).spawn(for_ever).map(drop)?)
    }
}
