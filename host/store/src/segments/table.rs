//! Segments on PostgreSQL: rows of `segment_bytes`, written on a connection of their own and under no lock.
//!
//! A snapshot keeps what a read needs. No host can tell whether another will yet count a segment, so one that has not been
//! counted is removed by its age, and a write that comes later than that fails.

use super::payload::{Payload, Staging};
use crate::postgres::{Postgres, SideConnection};
use crate::{Result, values};

/// Each segment is one commit.
const FULL_BYTES: usize = 8 << 20;
const NOW: &str = "extract(epoch FROM now())::bigint";
const LONGEST_STAGED_SECONDS: i64 = 3600;

pub struct SegmentTable(SideConnection);

impl SegmentTable {
    pub(crate) fn on(server: &Postgres) -> Result<Self> {
        SideConnection::open(server.clone()).map(Self)
    }

    pub(crate) async fn write(&self, payloads: Vec<Vec<u8>>) -> Result<Vec<Payload>> {
        let (mut payloads, mut written) = (payloads.into_iter(), Vec::new());
        while payloads.len() > 0 {
            let (name, mut some, mut bytes) = (uuid::Uuid::now_v7().simple().to_string(), Vec::new(), 0);
            while bytes < FULL_BYTES
                && let Some(payload) = payloads.next()
            {
                bytes += payload.len();
                some.push(payload);
            }
            for (index, payload) in some.iter().enumerate() {
                let staging = if index == 0 { Staging::FirstOfRows(some.len() as u64) } else { Staging::None };
                written.push(Payload::in_segment(&name, index, payload.len(), staging));
            }
            let insert = self.0.run(move |sql| {
                let statement =
                    format!("INSERT INTO segment_bytes (name, start, bytes, staged_at) VALUES ($1, $2, $3, {NOW})");
                for (payload, index) in some.iter().zip(0_i64..) {
                    sql.run(&statement, values![name, index, payload])?;
                }
                Ok(())
            });
            insert.await?;
        }
        Ok(written)
    }

    pub(crate) async fn remove(&self, names: Vec<String>) -> Result<()> {
        for name in names {
            self.0.run(move |sql| sql.run("DELETE FROM segment_bytes WHERE name = $1", values![name])).await?;
        }
        Ok(())
    }

    /// The query for those that no write has counted in time.
    pub(crate) fn abandoned() -> String {
        format!("SELECT DISTINCT name FROM segment_bytes WHERE staged_at < {NOW} - {LONGEST_STAGED_SECONDS}")
    }

    pub(crate) async fn remove_if_uncounted(&self, name: String) -> Result<()> {
        let statement = "DELETE FROM segment_bytes WHERE name = $1 AND staged_at IS NOT NULL";
        self.0.run(move |sql| sql.run(statement, values![name])).await
    }
}
