use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use stepwell_contract::Result;

use crate::scratch_failure;

pub fn write(
    schema: &SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    properties: &WriterProperties,
    out: impl Write + Send,
) -> Result<()> {
    let mut writer = ArrowWriter::try_new(out, schema.clone(), Some(properties.clone())).map_err(scratch_failure)?;
    for batch in batches {
        writer.write(&batch?).map_err(scratch_failure)?;
    }
    writer.close().map(drop).map_err(scratch_failure)
}
