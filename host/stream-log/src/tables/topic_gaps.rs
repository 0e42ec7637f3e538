//! The offsets of a stream's topic that hold no record, such as those of the markers of Kafka's transactions. They turn
//! a distance in offsets into a number of records.

use std::ops::Range;

use stepwell_store::{Json, Result, Sql, table_row, update_row, values};

/// Every transaction makes a gap, so a row for each would soon be millions.
const GAPS_IN_A_ROW: usize = 128;
const OF_PARTITION: &str = "WHERE stream_id = $1 AND part = $2";

table_row! {
    GapsRow in "topic_gaps" {
        stream_id: String,
        part: i64,
        first_offset: i64,
        /// The length of all gaps before this row's.
        earlier: i64,
        /// Each one's start and end, from `first_offset`.
        gaps: Json<Vec<(i64, i64)>>,
    }
}

impl GapsRow {
    fn length_before(&self, offset: i64) -> i64 {
        let within = offset - self.first_offset;
        self.earlier + self.gaps.0.iter().map(|(start, end)| (within.min(*end) - start).max(0)).sum::<i64>()
    }

    fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "topic_gaps", self; gaps)
    }
}

/// Of one partition. A stream in the database has none.
pub struct TopicGaps<'a> {
    pub sql: &'a dyn Sql,
    pub stream_id: &'a str,
    pub part: i64,
}

impl TopicGaps<'_> {
    fn last_row_before(&self, offset: i64) -> Result<Option<GapsRow>> {
        let clauses = format!("{OF_PARTITION} AND first_offset < $3 ORDER BY first_offset DESC LIMIT 1");
        Ok(GapsRow::select(self.sql, &clauses, values![self.stream_id, self.part, offset])?.pop())
    }

    fn length_before(&self, offset: i64) -> Result<i64> {
        if let Some(row) = self.last_row_before(offset)? {
            return Ok(row.length_before(offset));
        }
        let oldest = format!("SELECT earlier FROM topic_gaps {OF_PARTITION} ORDER BY first_offset LIMIT 1");
        Ok(self.sql.first(&oldest, values![self.stream_id, self.part])?.unwrap_or_default())
    }

    /// An offset that is not known to be in a gap counts as a record.
    pub fn records_in(&self, offsets: Range<i64>) -> Result<i64> {
        if offsets.is_empty() {
            return Ok(0);
        }
        Ok(offsets.end - offsets.start - self.length_before(offsets.end)? + self.length_before(offsets.start)?)
    }

    /// Unlike `records_in`, it allows for the gaps that have been forgotten.
    pub fn records_before(&self, offset: i64) -> Result<i64> {
        Ok(offset - self.length_before(offset)?)
    }

    /// Takes back the newest gap, if it starts there.
    pub fn take_back(&self, offset: i64) -> Result<()> {
        let Some(mut row) = self.last_row_before(i64::MAX)? else { return Ok(()) };
        let taken = row.gaps.0.pop_if(|(start, _)| row.first_offset + *start == offset);
        taken.map_or(Ok(()), |_| row.save(self.sql))
    }

    /// In order, and none before one that it has.
    pub fn add(&self, gaps: &[Range<i64>]) -> Result<()> {
        let Some(first) = gaps.first() else { return Ok(()) };
        let mut row = self.last_row_before(i64::MAX)?.map_or_else(|| self.begin_row(first.start, 0), Ok)?;
        for gap in gaps {
            let start = gap.start - row.first_offset;
            let end = gap.end - row.first_offset;
            let count = row.gaps.0.len();
            match row.gaps.0.last_mut() {
                Some(last) if start <= last.1 => last.1 = last.1.max(end),
                _ if count < GAPS_IN_A_ROW => row.gaps.0.push((start, end)),
                _ => {
                    row.save(self.sql)?;
                    row = self.begin_row(gap.start, row.length_before(gap.start))?;
                    row.gaps.0.push((0, gap.end - gap.start));
                }
            }
        }
        row.save(self.sql)
    }

    fn begin_row(&self, first_offset: i64, earlier: i64) -> Result<GapsRow> {
        let stream_id = self.stream_id.to_owned();
        let gaps = Json::default();
        let mut row = GapsRow { seq: 0, stream_id, part: self.part, first_offset, earlier, gaps };
        row.insert(self.sql).map(|()| row)
    }

    /// A gap that reaches the offset stays, so that a reader in it is known to have missed nothing.
    pub fn forget_before(&self, offset: i64) -> Result<()> {
        let Some(kept) = self.last_row_before(offset)? else { return Ok(()) };
        let statement = format!("DELETE FROM topic_gaps {OF_PARTITION} AND first_offset < $3");
        self.sql.run(&statement, values![self.stream_id, self.part, kept.first_offset])
    }
}

#[cfg(test)]
mod tests {

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn counts_are_those_of_a_list_of_every_offset(
            is_record in prop::collection::vec(any::<bool>(), 1..2000),
            at_once in 1..700usize,
            first_kept: prop::sample::Index,
        ) {
            let database = stepwell_store::in_memory().unwrap();
            let [known, other] = [0, 1].map(|part| TopicGaps { sql: &*database, stream_id: "readings", part });
            let end = is_record.len() as i64;
            let start = first_kept.index(is_record.len()) as i64;
            let count = |offsets: Range<i64>| offsets.filter(|offset| is_record[*offset as usize]).count() as i64;
            let gaps = Vec::from_iter((0..end).filter(|offset| !is_record[*offset as usize]).map(|offset| offset..offset + 1));
            for some in gaps.chunks(at_once) {
                known.add(some).unwrap();
                let wrong = some[some.len() - 1].end + 1;
                if is_record.get(wrong as usize - 1) == Some(&true) {
                    known.add(std::slice::from_ref(&(wrong..wrong + 1))).unwrap();
                    known.take_back(wrong).unwrap();
                }
            }
            known.forget_before(start).unwrap();

            let after_last_gone = (0..start).rfind(|offset| is_record[*offset as usize]).map_or(0, |offset| offset + 1);
            prop_assert_eq!(known.records_in(after_last_gone..start).unwrap(), 0);
            for offset in (start..=end).step_by(7) {
                prop_assert_eq!(known.records_in(offset..end).unwrap(), count(offset..end));
                prop_assert_eq!(known.records_before(offset).unwrap(), count(0..offset));
            }
            prop_assert_eq!(other.records_in(0..end).unwrap(), end);
            let rows = GapsRow::select(&*database, "", &[]).unwrap();
            prop_assert!(rows.iter().filter(|row| row.first_offset < start).count() <= 1);
        }
    }
}
