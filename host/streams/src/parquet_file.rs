mod iceberg;

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::file::properties::WriterProperties;
use stepwell_contract::Result;

use crate::scratch_failure;
pub use iceberg::IcebergRows;

pub fn write(
    schema: &SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    properties: &WriterProperties,
    out: impl Write + Send,
) -> Result<()> {
    // A table's readers go by its field ids and its own schema.
    let has_ids = schema.fields().iter().any(|field| !field.metadata().is_empty());
    let options = ArrowWriterOptions::new().with_properties(properties.clone()).with_skip_arrow_metadata(has_ids);
    let mut writer = ArrowWriter::try_new_with_options(out, schema.clone(), options).map_err(scratch_failure)?;
    for batch in batches {
        writer.write(&batch?).map_err(scratch_failure)?;
    }
    writer.close().map(drop).map_err(scratch_failure)
}
