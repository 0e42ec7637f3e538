//! Deletes all of a part's rows from its stream, by their remembered keys.

use stepwell_sdk::{Failure, Result};

use crate::changes::is_in_marked_range;
use crate::host::Host;
use crate::state::{Then, Truncation};
use crate::{Capture, Database};

impl<D: Database> Capture<D> {
    pub(crate) fn start_truncation(&mut self, index: usize, spared: Vec<bool>, then: Then) -> Result<()> {
        let part = &mut self.state.parts[index];
        let table = &self.tables[part.table];
        let (name, stream) = (table.full_name(), &table.stream);
        let what = match then {
            Then::Follow => format!("{name} or a partition of it was truncated"),
            Then::ReadAgain => format!("{name} was changed in a way that the log does not show, and is read again"),
            Then::Forget => format!("{name} or a partition of it was removed or replaced"),
        };
        let mut buckets = 0;
        if let Some(keys) = &mut part.keys {
            buckets = keys.gather(&mut *self.host)?;
            self.output.count(buckets, 0);
            self.host.info(&format!("{what}; its rows are deleted from `{stream}`"));
        } else if self.options.deletes_on_truncate {
            let fix = "set `truncate.handling.mode` to skip again, or reset the connection's state";
            return Err(Failure::permanent("KeysNotKept", format!("{what}, and its keys have not been kept; {fix}")));
        } else {
            self.host.warn(&format!("{what}; its rows stay on `{stream}`, as `truncate.handling.mode` is skip"));
        }
        part.truncation = Some(Truncation { spared, buckets, kept: 0, then });
        self.output.has_effect = true;
        Ok(())
    }

    /// Goes on until the poll is full.
    pub(crate) fn truncate(&mut self, index: usize) -> Result<()> {
        self.output.has_effect = true;
        while !self.output.is_full() {
            if let Some(then) = self.delete_from_bucket(index)? {
                return self.end_truncation(index, then);
            }
        }
        Ok(())
    }

    /// Gives what follows, once the last bucket is done.
    fn delete_from_bucket(&mut self, index: usize) -> Result<Option<Then>> {
        let part = &mut self.state.parts[index];
        let Some(truncation) = &mut part.truncation else { return Ok(Some(Then::Follow)) };
        let Some(keys) = &mut part.keys else { return Ok(Some(truncation.then)) };
        let (table, row) = (&self.tables[part.table], &mut self.rows.before);
        let (mut to_pass, mut is_cut_short) = (truncation.kept, false);
        let keep = |host: &mut dyn Host, key: &str| {
            if to_pass > 0 {
                to_pass -= 1;
                return Ok(true);
            }
            is_cut_short = self.output.is_full();
            if is_cut_short {
                return Ok(true);
            }
            let asking = (&mut self.database, &mut self.output);
            if is_in_marked_range(asking, (&part.id, &part.ranges), &truncation.spared, key)? {
                truncation.kept += 1;
                return Ok(true);
            }
            row.start(table);
            for (field, json) in table.key.iter().zip(key.split('\t')) {
                row.write(*field, |out| out.push_str(json));
            }
            self.output.emit(host, (part.table, table), key, 'd', [Some(row), None]).map(|()| false)
        };
        let bytes = match truncation.buckets {
            0 => keys.retain_in_journal(&mut *self.host, keep)?,
            left => keys.retain(&mut *self.host, left - 1, keep)?,
        };
        self.output.count(1, bytes);
        if is_cut_short {
            return Ok(None);
        }
        truncation.kept = 0;
        truncation.buckets = truncation.buckets.saturating_sub(1);
        Ok((truncation.buckets == 0).then_some(truncation.then))
    }

    fn end_truncation(&mut self, index: usize, then: Then) -> Result<()> {
        let part = &mut self.state.parts[index];
        part.truncation = None;
        match then {
            Then::Follow => {}
            Then::ReadAgain => {
                (part.is_read, part.is_unread) = (false, false);
                part.ranges.clear();
            }
            Then::Forget => {
                if let Some(keys) = self.state.parts.remove(index).keys {
                    keys.discard(&mut *self.host)?;
                }
                self.close_log();
            }
        }
        Ok(())
    }
}
