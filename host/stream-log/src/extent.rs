//! How much a stream holds.

use std::ops::Range;

use stepwell_store::Sql;

use crate::tables::batches;
use crate::tables::topic_gaps::TopicGaps;
use crate::tables::topics::TopicRow;

/// What a stream holds, wherever it is kept.
pub struct StreamExtent {
    /// The offsets that can be read in each.
    pub partitions: Vec<Range<u64>>,
    /// How many records are on their way to Kafka.
    pub waiting: i64,
    /// In the database.
    pub bytes: i64,
    pub topic: Option<String>,
    stream_id: String,
}

impl StreamExtent {
    pub fn of(sql: &dyn Sql, stream_id: &str) -> stepwell_store::Result<Self> {
        let extent = batches::extent(sql, stream_id)?;
        let logged = extent.first_offset as u64..extent.next_offset as u64;
        let bytes = extent.bytes;
        Ok(match TopicRow::of_stream(sql, stream_id)? {
            Some(row) => Self {
                partitions: row.partitions.0,
                waiting: (logged.end - logged.start) as i64,
                bytes,
                topic: Some(row.name),
                stream_id: row.stream_id,
            },
            None => Self { partitions: vec![logged], waiting: 0, bytes, topic: None, stream_id: stream_id.to_owned() },
        })
    }

    pub fn partition(&self, number: i64) -> Range<i64> {
        self.partitions.get(number as usize).map_or(0..0, |held| held.start as i64..held.end as i64)
    }

    /// None for a stream in the database, where every offset holds a record.
    fn gaps<'a>(&'a self, sql: &'a dyn Sql, part: i64) -> Option<TopicGaps<'a>> {
        self.topic.is_some().then_some(TopicGaps { sql, stream_id: &self.stream_id, part })
    }

    /// How many records a partition has from an offset on.
    pub fn records_from(&self, sql: &dyn Sql, part: i64, offset: i64) -> stepwell_store::Result<i64> {
        let end = self.partition(part).end;
        self.gaps(sql, part).map_or(Ok((end - offset).max(0)), |gaps| gaps.records_in(offset..end))
    }

    /// How many it holds, with those that are on their way.
    pub fn records(&self, sql: &dyn Sql) -> stepwell_store::Result<i64> {
        let count = |(held, part): (&Range<u64>, i64)| self.records_from(sql, part, held.start as i64);
        Ok(self.partitions.iter().zip(0..).map(count).sum::<stepwell_store::Result<i64>>()? + self.waiting)
    }

    /// The same, with those that have gone.
    pub fn records_ever(&self, sql: &dyn Sql) -> stepwell_store::Result<i64> {
        let count = |part| {
            let end = self.partition(part).end;
            self.gaps(sql, part).map_or(Ok(end), |gaps| gaps.records_before(end))
        };
        Ok((0..self.partitions.len() as i64).map(count).sum::<stepwell_store::Result<i64>>()? + self.waiting)
    }

    /// Of all its partitions together.
    pub fn offsets(&self) -> Range<i64> {
        self.partitions.iter().fold(0..0, |sum, held| sum.start + held.start as i64..sum.end + held.end as i64)
    }
}
