//! A database: one writing thread that commits in groups, and a few connections for reading.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::JoinHandle;

use parking_lot::{Condvar, Mutex};

use crate::connection::{Connection, Location};
use crate::database::Write;
use crate::{Database, EachCommit, Result, Sql, WriteCounts, group_commit, migrate};

const READERS: usize = 4;

type Queue = mpsc::Sender<Box<dyn Write>>;

pub struct Pool {
    writer: Mutex<Option<(Queue, JoinHandle<()>)>>,
    shared: Arc<Shared>,
    readers: Mutex<Vec<Box<dyn Connection>>>,
    reader_returned: Condvar,
}

#[derive(Default)]
pub(crate) struct Shared {
    pub hook: OnceLock<Arc<dyn EachCommit>>,
    pub writes: AtomicU64,
    pub commits: AtomicU64,
}

/// Gives the connection back, even if the read panics.
struct Borrowed<'a>(&'a Pool, Option<Box<dyn Connection>>);

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.1.take() {
            let _ = connection.command("ROLLBACK");
            self.0.readers.lock().push(connection);
            self.0.reader_returned.notify_one();
        }
    }
}

impl Pool {
    /// Blocks. Creates the database, or brings it up to this version.
    pub fn open(location: &Location) -> Result<Self> {
        let connection = location.connect(true)?;
        connection.begin_write()?;
        migrate::to_latest(&*connection)?;
        connection.commit()?;
        let readers = (0..READERS).map(|_| location.connect(false)).collect::<Result<_>>()?;
        let (shared, (sender, receiver)) = (Arc::<Shared>::default(), mpsc::channel());
        let for_writer = shared.clone();
        // JSON values are walked by recursion, and a debug build's frames are large.
        let thread = std::thread::Builder::new().name("store".into()).stack_size(16 << 20);
        let thread = thread.spawn(move || group_commit::serve(&*connection, &receiver, &for_writer))?;
        Ok(Self {
            writer: Mutex::new(Some((sender, thread))),
            shared,
            readers: Mutex::new(readers),
            reader_returned: Condvar::new(),
        })
    }
}

impl Database for Pool {
    fn submit(&self, write: Box<dyn Write>) {
        // A write that is dropped tells its caller that the store is closed.
        if let Some((sender, _)) = self.writer.lock().as_ref() {
            let _ = sender.send(write);
        }
    }

    fn read(&self, read: &mut dyn FnMut(&dyn Sql)) -> Result<()> {
        let mut readers = self.readers.lock();
        self.reader_returned.wait_while(&mut readers, |readers| readers.is_empty());
        let borrowed = Borrowed(self, readers.pop());
        drop(readers);
        if let Some(connection) = &borrowed.1 {
            connection.begin_read()?;
            read(&**connection);
        }
        Ok(())
    }

    fn set_hook(&self, hook: Arc<dyn EachCommit>) {
        let _ = self.shared.hook.set(hook);
    }

    fn counts(&self) -> WriteCounts {
        WriteCounts {
            writes: self.shared.writes.load(Ordering::Relaxed),
            commits: self.shared.commits.load(Ordering::Relaxed),
        }
    }

    fn close(&self) {
        let writer = self.writer.lock().take();
        if let Some((sender, thread)) = writer {
            drop(sender);
            let _ = thread.join();
        }
    }
}
