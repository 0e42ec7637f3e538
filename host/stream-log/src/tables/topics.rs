//! The Kafka topics that streams are kept in.

use std::ops::Range;

use stepwell_resources::Topic;
use stepwell_store::{Json, Result, Sql, table_row, update_row, values};

table_row! {
    /// It outlives its stream until the topic has been deleted.
    TopicRow in "topics" {
        stream_id: String,
        name: String,
        /// The offsets that each is known to hold.
        partitions: Json<Vec<Range<u64>>>,
    }
}

impl TopicRow {
    pub fn of_stream(sql: &dyn Sql, stream_id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE stream_id = $1", values![stream_id])?.pop())
    }

    pub fn all(sql: &dyn Sql) -> Result<Vec<Self>> {
        Self::select(sql, "ORDER BY seq", &[])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "topics", self; partitions)
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        sql.run("DELETE FROM topic_gaps WHERE stream_id = $1", values![self.stream_id])?;
        sql.run("DELETE FROM topics WHERE stream_id = $1", values![self.stream_id])
    }
}

pub fn topic_of(sql: &dyn Sql, stream_id: &str) -> Result<Option<Topic>> {
    Ok(TopicRow::of_stream(sql, stream_id)?.map(|row| Topic { partitions: row.partitions.0.len(), name: row.name }))
}
