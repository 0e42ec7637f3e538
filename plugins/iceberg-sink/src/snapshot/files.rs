//! The data files and delete files that a snapshot has, adds or removes.

use std::rc::Rc;

use super::schemas::file;
use crate::avro::Datum;

/// The columns of a position delete file.
pub const DELETED_PATH_ID: i32 = 2147483546;
pub const DELETED_POSITION_ID: i32 = 2147483545;

const DATA: i64 = 0;
const POSITION_DELETES: i64 = 1;
const PARQUET: &str = "PARQUET";

/// What lets a reader pass a file over.
#[derive(Clone, Default)]
pub struct ColumnStatistics {
    pub id: i32,
    pub bytes: Option<i64>,
    pub values: Option<i64>,
    pub nulls: Option<i64>,
    pub nans: Option<i64>,
    pub bounds: [Option<Vec<u8>>; 2],
}

#[derive(Clone, Default)]
pub struct TableFile {
    pub path: String,
    pub is_data: bool,
    pub is_parquet: bool,
    /// If it has position deletes for just one data file, that file's path.
    pub deletes_from: Option<String>,
    pub spec_id: i32,
    /// A record.
    pub partition: Datum,
    pub rows: i64,
    pub bytes: i64,
    /// Of a new file only.
    pub columns: Vec<ColumnStatistics>,
    /// Of a file that the table has, the manifest that lists it.
    pub manifest: Rc<str>,
}

impl TableFile {
    pub fn read(record: &Datum, spec_id: i32, manifest: &Rc<str>) -> Self {
        let bound = |[id, key, value]: [i32; 3]| {
            let pair = record.get(id).items().iter().find(|pair| pair.get(key).long() == i64::from(DELETED_PATH_ID));
            pair?.get(value).as_text()
        };
        let only_path = bound(file::LOWER_BOUNDS).filter(|lower| bound(file::UPPER_BOUNDS) == Some(lower));
        let deletes_from = record.get(file::REFERENCED_FILE).as_text().or(only_path);
        let content = record.get(file::CONTENT).long();
        Self {
            path: record.get(file::PATH).as_text().unwrap_or_default().to_owned(),
            is_data: content == DATA,
            is_parquet: record.get(file::FORMAT).bytes().eq_ignore_ascii_case(PARQUET.as_bytes()),
            deletes_from: deletes_from.filter(|_| content == POSITION_DELETES).map(str::to_owned),
            partition: record.get(file::PARTITION).clone(),
            rows: record.get(file::ROWS).long(),
            bytes: record.get(file::BYTES).long(),
            columns: Vec::new(),
            manifest: manifest.clone(),
            spec_id,
        }
    }

    /// A new file of position deletes for this one. Readers tell which file it is for by its bounds.
    pub fn deletes(&self, path: String, rows: i64, bytes: i64) -> Self {
        let bounds = [0, 1].map(|_| Some(self.path.clone().into_bytes()));
        let columns = vec![ColumnStatistics { id: DELETED_PATH_ID, nulls: Some(0), bounds, ..Default::default() }];
        let (spec_id, partition, deletes_from) = (self.spec_id, self.partition.clone(), Some(self.path.clone()));
        Self { path, is_parquet: true, deletes_from, spec_id, partition, rows, bytes, columns, ..Self::default() }
    }

    /// Of a new file.
    pub fn to_record(&self) -> Datum {
        let map = |[id, key, value]: [i32; 3], of: &dyn Fn(&ColumnStatistics) -> Option<Datum>| {
            let pair = |column: &ColumnStatistics| {
                Some(Datum::Record(vec![(key, Datum::Long(column.id.into())), (value, of(column)?)]))
            };
            (id, Datum::List(self.columns.iter().filter_map(pair).collect()))
        };
        Datum::Record(vec![
            (file::CONTENT, Datum::Long(if self.is_data { DATA } else { POSITION_DELETES })),
            (file::PATH, Datum::text(&self.path)),
            (file::FORMAT, Datum::text(PARQUET)),
            (file::PARTITION, self.partition.clone()),
            (file::ROWS, Datum::Long(self.rows)),
            (file::BYTES, Datum::Long(self.bytes)),
            map(file::COLUMN_BYTES, &|column| column.bytes.map(Datum::Long)),
            map(file::VALUES, &|column| column.values.map(Datum::Long)),
            map(file::NULLS, &|column| column.nulls.map(Datum::Long)),
            map(file::NANS, &|column| column.nans.map(Datum::Long)),
            map(file::LOWER_BOUNDS, &|column| column.bounds[0].clone().map(Datum::Bytes)),
            map(file::UPPER_BOUNDS, &|column| column.bounds[1].clone().map(Datum::Bytes)),
            (file::REFERENCED_FILE, self.deletes_from.as_deref().map_or(Datum::Null, Datum::text)),
        ])
    }
}

/// What one snapshot changes.
#[derive(Clone, Default)]
pub struct Changes {
    pub added: Vec<Rc<TableFile>>,
    pub removed: Vec<Rc<TableFile>>,
}
