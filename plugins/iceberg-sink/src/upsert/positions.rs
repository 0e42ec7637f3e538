//! Sets of rows in a data file, and the Parquet files that hold them as position deletes.
//!
//! The host writes Parquet only from a stream's records, so these two columns are written here.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use stepwell_sdk::Result;

use crate::avro::{write_long, write_varint};
use crate::snapshot::files::{DELETED_PATH_ID, DELETED_POSITION_ID};

const ROWS_IN_A_PAGE: usize = 1 << 17;

// From parquet.thrift.
const INT64: i32 = 2;
const BYTE_ARRAY: i32 = 6;
const REQUIRED: i32 = 0;
const UTF8: i32 = 0;
const PLAIN: i32 = 0;
const PLAIN_DICTIONARY: i32 = 2;
const RLE: i32 = 3;
const GZIP: i32 = 2;
const DATA_PAGE: i32 = 0;
const DICTIONARY_PAGE: i32 = 2;

/// A bit for each row.
#[derive(Clone, Default)]
pub struct Positions(Vec<u64>);

impl Positions {
    pub fn insert(&mut self, row: u32) {
        let word = row as usize / 64;
        if word >= self.0.len() {
            self.0.resize(word + 1, 0);
        }
        self.0[word] |= 1 << (row % 64);
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            *own |= other;
        }
    }

    pub fn count(&self) -> i64 {
        self.0.iter().map(|word| i64::from(word.count_ones())).sum()
    }

    fn iter(&self) -> impl Iterator<Item = i64> {
        let words = (0..).step_by(64).zip(&self.0).filter(|(_, word)| **word != 0);
        words.flat_map(|(first, word)| (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| first + bit))
    }

    /// A file that deletes these rows of the data file at `path`.
    pub fn to_parquet(&self, path: &str) -> Result<Vec<u8>> {
        let (mut file, count) = (b"PAR1".to_vec(), self.count());
        let mut paths = Chunk::at(&file);
        paths.add_page(
            DICTIONARY_PAGE,
            1,
            &[&(path.len() as u32).to_le_bytes(), path.as_bytes()].concat(),
            &mut file,
        )?;
        paths.first_page = file.len();
        // Indexes of one bit, in one run of zeros.
        let mut indexes = vec![1];
        write_varint((count as u64) << 1, &mut indexes);
        indexes.push(0);
        paths.add_page(DATA_PAGE, count as usize, &indexes, &mut file)?;

        let (mut positions, mut rows) = (Chunk::at(&file), self.iter().peekable());
        while rows.peek().is_some() {
            let page: Vec<u8> = rows.by_ref().take(ROWS_IN_A_PAGE).flat_map(i64::to_le_bytes).collect();
            positions.add_page(DATA_PAGE, page.len() / 8, &page, &mut file)?;
        }

        let column = |kind, name, id| vec![(1, Int(kind)), (3, Int(REQUIRED)), (4, Text(name)), (9, Int(id))];
        let mut path_column = column(BYTE_ARRAY, "file_path", DELETED_PATH_ID);
        path_column.insert(3, (6, Int(UTF8)));
        let root = vec![(4, Text("table")), (5, Int(2))];
        let schema = [root, path_column, column(INT64, "pos", DELETED_POSITION_ID)].map(Struct);
        let chunks = vec![paths.describe(BYTE_ARRAY, "file_path", count), positions.describe(INT64, "pos", count)];
        let group = vec![(1, List(chunks)), (2, Long((paths.unpacked + positions.unpacked) as i64)), (3, Long(count))];
        let footer_start = file.len();
        Struct(vec![
            (1, Int(1)),
            (2, List(schema.into())),
            (3, Long(count)),
            (4, List(vec![Struct(group)])),
            (6, Text("stepwell version 1")),
        ])
        .write(&mut file);
        file.extend(((file.len() - footer_start) as u32).to_le_bytes());
        file.extend(b"PAR1");
        Ok(file)
    }
}

/// One column's pages.
struct Chunk {
    start: usize,
    /// After its dictionary, if it has one.
    first_page: usize,
    packed: usize,
    unpacked: usize,
}

impl Chunk {
    fn at(file: &[u8]) -> Self {
        Self { start: file.len(), first_page: file.len(), packed: 0, unpacked: 0 }
    }

    fn has_dictionary(&self) -> bool {
        self.first_page > self.start
    }

    fn encoding(&self) -> i32 {
        if self.has_dictionary() { PLAIN_DICTIONARY } else { PLAIN }
    }

    fn add_page(&mut self, kind: i32, count: usize, page: &[u8], file: &mut Vec<u8>) -> Result<()> {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(page)?;
        let (packed, count, start) = (packer.finish()?, (1, Int(count as i32)), file.len());
        let details = match kind {
            DICTIONARY_PAGE => (7, Struct(vec![count, (2, Int(PLAIN_DICTIONARY))])),
            _ => (5, Struct(vec![count, (2, Int(self.encoding())), (3, Int(RLE)), (4, Int(RLE))])),
        };
        Struct(vec![(1, Int(kind)), (2, Int(page.len() as i32)), (3, Int(packed.len() as i32)), details]).write(file);
        self.unpacked += file.len() - start + page.len();
        file.extend(packed);
        self.packed += file.len() - start;
        Ok(())
    }

    fn describe(&self, kind: i32, name: &'static str, count: i64) -> Thrift {
        let mut metadata = vec![
            (1, Int(kind)),
            (2, List(vec![Int(self.encoding()), Int(RLE)])),
            (3, List(vec![Text(name)])),
            (4, Int(GZIP)),
            (5, Long(count)),
            (6, Long(self.unpacked as i64)),
            (7, Long(self.packed as i64)),
            (9, Long(self.first_page as i64)),
        ];
        if self.has_dictionary() {
            metadata.push((11, Long(self.start as i64)));
        }
        Struct(vec![(2, Long(self.start as i64)), (3, Struct(metadata))])
    }
}

use Thrift::{Int, List, Long, Struct, Text};

/// Thrift's compact protocol, for lists of 1 to 14 items, and fields whose ids rise by at most 15.
enum Thrift {
    Int(i32),
    Long(i64),
    Text(&'static str),
    List(Vec<Thrift>),
    Struct(Vec<(u8, Thrift)>),
}

impl Thrift {
    fn code(&self) -> u8 {
        match self {
            Int(_) => 5,
            Long(_) => 6,
            Text(_) => 8,
            List(_) => 9,
            Struct(_) => 12,
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Int(whole) => write_long((*whole).into(), out),
            Long(whole) => write_long(*whole, out),
            Text(text) => {
                write_varint(text.len() as u64, out);
                out.extend(text.bytes());
            }
            List(items) => {
                out.push((items.len() as u8) << 4 | items.first().map_or(0, Self::code));
                for item in items {
                    item.write(out);
                }
            }
            Struct(fields) => {
                let mut last = 0;
                for (id, value) in fields {
                    out.push((id - last) << 4 | value.code());
                    value.write(out);
                    last = *id;
                }
                out.push(0);
            }
        }
    }
}
