//! A database: one writing thread that commits in groups, and a few connections for reading.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use crate::connection::Connection;
use crate::database::Write;
use crate::group_commit::{Job, Shared};
use crate::location::Location;
use crate::room::Room;
use crate::segments::{SegmentFolder, SegmentTable, Segments};
use crate::{Database, EachCommit, Result, Shrink, Sql, WriteCounts, group_commit, migrate};

const READERS: usize = 4;

type Queue = mpsc::Sender<Job>;

pub struct Pool {
    writer: Mutex<Option<(Queue, JoinHandle<()>)>>,
    readers: Mutex<Vec<Box<dyn Connection>>>,
    /// After the readers, so that it is dropped after them.
    shared: Arc<Shared>,
    reader_returned: Condvar,
    segments: Segments,
}

/// Gives the connection back, even if the read panics.
struct Borrowed<'a>(&'a Pool, Option<Box<dyn Connection>>);

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.1.take() {
            connection.roll_back();
            self.0.readers.lock().push(connection);
            self.0.reader_returned.notify_one();
        }
    }
}

impl Pool {
    /// Blocks. Creates the database, or brings it up to this version.
    pub fn open(location: &Location) -> Result<Self> {
        let (room, segments) = match location {
            Location::File(path) => (Some(Room::open(path)?), Segments::Folder(SegmentFolder::beside(path)?)),
            Location::Server(server) => (None, Segments::Table(SegmentTable::on(server)?)),
        };
        let connection = location.connect(true)?;
        connection.begin_write()?;
        migrate::to_latest(&*connection)?;
        connection.commit()?;
        let readers = (0..READERS).map(|_| location.connect(false)).collect::<Result<_>>()?;
        if let Some(room) = &room {
            room.take_reserve();
        }
        let (shared, (sender, receiver)) = (Arc::new(Shared { room, ..Shared::default() }), mpsc::channel());
        let for_writer = shared.clone();
        // JSON values are walked by recursion, and a debug build's frames are large.
        let thread = std::thread::Builder::new().name("store".into()).stack_size(16 << 20);
        let thread = thread.spawn(move || group_commit::serve(&*connection, &receiver, &for_writer))?;
        Ok(Self {
            writer: Mutex::new(Some((sender, thread))),
            shared,
            readers: Mutex::new(readers),
            reader_returned: Condvar::new(),
            segments,
        })
    }

    fn queue(&self, job: Job) {
        // A job that is dropped tells its caller that the store is closed.
        if let Some((sender, _)) = self.writer.lock().as_ref() {
            let _ = sender.send(job);
        }
    }
}

impl Database for Pool {
    fn submit(&self, write: Box<dyn Write>) {
        self.queue(Job::Write(write));
    }

    fn shrink(&self, when: Shrink, reply: oneshot::Sender<Result<bool>>) {
        self.queue(Job::Shrink(when, reply));
    }

    fn check_room(&self) -> Result<()> {
        self.shared.room.as_ref().map_or(Ok(()), Room::check)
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

    fn is_shared(&self) -> bool {
        self.shared.room.is_none()
    }

    fn segments(&self) -> &Segments {
        &self.segments
    }

    fn set_hook(&self, hook: Arc<dyn EachCommit>) {
        let _ = self.shared.hook.set(hook);
    }

    fn counts(&self) -> WriteCounts {
        WriteCounts {
            writes: self.shared.writes.load(Ordering::Relaxed),
            commits: self.shared.commits.load(Ordering::Relaxed),
            exclusive_commits: self.shared.exclusive_commits.load(Ordering::Relaxed),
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
