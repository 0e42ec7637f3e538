//! XA transactions, whose changes are logged as they are prepared, and whose outcome is a transaction of its own.
//!
//! Their events for the followed tables wait in the position. On a commit they are read as if they stood there in the
//! log, which is also when a snapshot starts to see them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use cdc::Event;
use cdc::json::bytes_of;
use mysql_wire::quoted_bytes;
use stepwell_sdk::{Failure, Result};

use super::{Context, Log, damaged};
use crate::binlog::Payload;
use crate::binlog::event::Form;
use crate::position::{Position, Prepared};
use crate::schema::{Cursor, Token};
use crate::take::Take;

/// Of all that are prepared at one time.
const MAX_HELD_BYTES: usize = 8 << 20;

impl Log {
    pub(super) fn hold(&mut self, position: &Position, event: &[u8]) -> Result<()> {
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        let others: usize = position.prepared.values().map(|prepared| prepared.events.len() / 4 * 3).sum();
        if others + transaction.held.len() + event.len() > MAX_HELD_BYTES {
            let cause = format!("is an XA transaction, and those that are open have over {} MiB", MAX_HELD_BYTES >> 20);
            let fix = "make such large changes without XA, and reset the connection's state to read its tables again";
            let message = format!("the transaction {} {cause}; {fix}", transaction.gtid);
            return Err(Failure::permanent("UnreadableChange", message));
        }
        // The size in its header may have counted a checksum.
        let size = (event.len() as u32).to_le_bytes();
        for piece in [&event[..9], &size, &event[13..]] {
            transaction.held.extend_from_slice(piece);
        }
        Ok(())
    }

    pub(super) fn prepare(&mut self, xid: &[u8], is_committed: bool) -> Result<()> {
        let Some(transaction) = &mut self.transaction else { return Ok(()) };
        let held = std::mem::take(&mut transaction.held);
        if is_committed {
            self.replay(held);
            return Ok(());
        }
        let xid = xid_text(xid).ok_or_else(|| damaged("an XA transaction without an id"))?;
        transaction.xa = Some((xid, Some(Prepared { events: BASE64_STANDARD.encode(held), missed: Vec::new() })));
        self.due.push_back(Event::Commit);
        Ok(())
    }

    pub(super) fn end_xa(&mut self, context: &mut Context, xid: Cursor, is_committed: bool) -> Result<()> {
        let piece = |token: &Token| match token {
            Token::Word(text) | Token::Quoted(text) => text.clone(),
            Token::Text(hex) => format!("'{}'", hex.to_uppercase()),
            Token::Sign(sign) => sign.to_string(),
        };
        let xid: String = xid.0.iter().map(piece).collect();
        let prepared = context.position.prepared.get(&xid).cloned();
        if let Some(transaction) = &mut self.transaction {
            transaction.xa = Some((xid, None));
        }
        if !is_committed {
            return Ok(());
        }
        // It was prepared before the table was followed, and committed after the table's snapshot.
        let is_missed =
            |index: &usize| prepared.as_ref().is_none_or(|it| it.missed.contains(&self.followed[*index].key));
        let missed = self.unseen(context.position, (0..self.followed.len()).filter(is_missed));
        if self.reads_snapshot {
            self.read_again(context, missed)?;
        }
        if let Some(prepared) = prepared {
            self.replay(
                bytes_of(&prepared.events).ok_or_else(|| damaged("an XA transaction that was stored wrongly"))?,
            );
        }
        Ok(())
    }

    fn replay(&mut self, events: Vec<u8>) {
        self.inner = Some(Payload::plain(events));
        if let Some(transaction) = &mut self.transaction {
            (transaction.form, transaction.is_replayed) = (Form::Several, true);
        }
    }
}

/// As an `XA COMMIT` in the log writes it.
fn xid_text(mut bytes: &[u8]) -> Option<String> {
    let (format, global, branch) = (bytes.take_little(4)?, bytes.take_little(4)?, bytes.take_little(4)?);
    let (global, branch) = (bytes.take_some(global as usize)?, bytes.take_some(branch as usize)?);
    Some(format!("{},{},{format}", quoted_bytes(global), quoted_bytes(branch)))
}
