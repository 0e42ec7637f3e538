//! Stages and loads large payloads, and removes their segments, by the rules in [`crate::segments`].

use std::sync::Arc;

use crate::segments::{Payload, SegmentFolder, SegmentReader, SegmentTable, Segments};
use crate::{Result, Sql, Store, StoreError, values};

/// For less, one more sync costs more than the database does.
const LEAST_BYTES: usize = 64 * 1024;
/// So that each write fits in the reserve when the disk is full.
const NAMES_AT_ONCE: usize = 100;

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| StoreError::Other(error.to_string()))?
}

impl Store {
    /// Makes payloads ready for a write, in their order. Those that are staged together take up room until the last has gone.
    pub async fn stage(&self, payloads: Vec<Vec<u8>>) -> Result<Vec<Payload>> {
        if payloads.iter().map(Vec::len).sum::<usize>() < LEAST_BYTES {
            return Ok(payloads.into_iter().map(Payload::from).collect());
        }
        match self.database.segments() {
            Segments::Folder(folder) => {
                let folder = folder.clone();
                blocking(move || folder.write(payloads)).await
            }
            Segments::Table(table) => table.write(payloads).await,
        }
    }

    /// As [`Store::read`], for one that loads payloads.
    pub async fn read_payloads<T, E>(
        &self,
        work: impl FnOnce(&dyn Sql, &mut SegmentReader) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
    {
        let mut reader = match self.database.segments() {
            Segments::Folder(folder) => folder.reader().await,
            Segments::Table(_) => SegmentReader::default(),
        };
        self.read(move |sql| work(sql, &mut reader)).await
    }

    /// Removes those that no row names.
    pub async fn remove_unused_segments(&self) -> Result<()> {
        // What is known to be unused goes first, in case the disk is too full to count the others.
        self.remove_counted_segments().await?;
        match self.database.segments() {
            Segments::Folder(folder) => {
                if self.count_abandoned_segments(folder).await? {
                    self.remove_counted_segments().await?;
                }
            }
            Segments::Table(table) => {
                for name in self.read(|sql| sql.all(&SegmentTable::abandoned(), &[])).await? {
                    table.remove_if_uncounted(name).await?;
                }
            }
        }
        Ok(())
    }

    /// Says whether there were any.
    async fn count_abandoned_segments(&self, folder: &Arc<SegmentFolder>) -> Result<bool> {
        let (own, mut has_found) = (folder.clone(), false);
        blocking(move || own.look_for_earlier_files()).await?;
        loop {
            let unchecked = folder.take_unchecked(NAMES_AT_ONCE);
            if unchecked.is_empty() {
                return Ok(has_found);
            }
            let counted = self.count_if_abandoned(unchecked.clone()).await;
            has_found |= counted.inspect_err(|_| folder.check_later(unchecked))?;
        }
    }

    async fn count_if_abandoned(&self, names: Vec<String>) -> Result<bool> {
        let read = self.read(move |sql| {
            let mut uncounted = Vec::new();
            for name in names {
                if !sql.exists("SELECT 1 FROM segments WHERE name = $1", values![name])? {
                    uncounted.push(name);
                }
            }
            Ok::<_, StoreError>(uncounted)
        });
        let uncounted = read.await?;
        if uncounted.is_empty() {
            return Ok(false);
        }
        // A write that counts one may not have been committed yet, but this one comes after it.
        let write = self.write(move |transaction| {
            for name in uncounted {
                let statement = "INSERT INTO segments (name, uses) VALUES ($1, 0) ON CONFLICT DO NOTHING";
                transaction.sql.run(statement, values![name])?;
            }
            Ok(true)
        });
        write.await
    }

    async fn remove_counted_segments(&self) -> Result<()> {
        loop {
            let query = "SELECT name FROM segments WHERE uses = 0 LIMIT $1";
            let unused: Vec<String> = self.read(|sql| sql.all(query, values![NAMES_AT_ONCE as i64])).await?;
            if unused.is_empty() {
                return Ok(());
            }
            match self.database.segments() {
                Segments::Folder(folder) => {
                    folder.wait_for_readers().await;
                    let (folder, names) = (folder.clone(), unused.clone());
                    if !blocking(move || folder.remove(&names)).await? {
                        return Ok(());
                    }
                }
                Segments::Table(table) => table.remove(unused.clone()).await?,
            }
            let forget = self.write(move |transaction| {
                for name in unused {
                    transaction.sql.run("DELETE FROM segments WHERE name = $1", values![name])?;
                }
                Ok::<_, StoreError>(())
            });
            forget.await?;
        }
    }
}

#[cfg(test)]
mod tests;
