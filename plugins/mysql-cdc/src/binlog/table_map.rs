//! The event that says how the rows of a table are laid out.
//!
//! It always has each column's type. With `binlog_row_metadata=MINIMAL` it also has signs and character sets, and only
//! with `FULL` the columns' names and the labels of an ENUM or a SET.

use mysql_wire::{take_bytes, take_length};

use crate::take::Take;

/// How a value is laid out in a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Integer {
        size: usize,
    },
    Decimal {
        precision: usize,
        scale: usize,
    },
    Float,
    Double,
    Bit {
        size: usize,
    },
    Year,
    Date,
    Time {
        digits: usize,
    },
    Datetime {
        digits: usize,
    },
    Timestamp {
        digits: usize,
    },
    /// CHAR or BINARY, without the padding at its end.
    Fixed {
        size: usize,
    },
    /// VARCHAR, TEXT or their binary kin, after a length of `prefix` bytes.
    Varying {
        prefix: usize,
    },
    /// The same, in a column that MariaDB compresses.
    Compressed {
        prefix: usize,
    },
    Enum {
        size: usize,
    },
    Set {
        size: usize,
    },
    Json {
        prefix: usize,
    },
    Geometry {
        prefix: usize,
    },
    Vector {
        prefix: usize,
    },
}

pub struct MappedColumn<'a> {
    pub layout: Layout,
    pub is_unsigned: Option<bool>,
    pub collation: Option<u64>,
    pub name: Option<&'a [u8]>,
    /// In the column's character set.
    pub labels: Vec<&'a [u8]>,
}

pub struct TableMap<'a> {
    pub columns: Vec<MappedColumn<'a>>,
}

/// The names of the database and the table, which are all that is read of most tables.
pub fn take_names<'a>(body: &mut &'a [u8]) -> Option<[&'a [u8]; 2]> {
    let database = body.take_counted(1)?;
    body.take_byte()?;
    let table = body.take_counted(1)?;
    body.take_byte()?;
    Some([database, table])
}

impl<'a> TableMap<'a> {
    /// `None` also if a column has a type that is not known, such as the times of MySQL 5.5.
    pub fn read(mut body: &'a [u8], is_mariadb: bool) -> Option<Self> {
        take_names(&mut body)?;
        let (codes, mut details) = (take_bytes(&mut body)?, take_bytes(&mut body)?);
        let mut map = Self { columns: Vec::new() };
        for code in codes {
            let layout = take_layout(*code, &mut details)?;
            map.columns.push(MappedColumn {
                layout,
                is_unsigned: None,
                collation: None,
                name: None,
                labels: Vec::new(),
            });
        }
        let _nullable = body.take_some(codes.len().div_ceil(8))?;
        while let Some(code) = body.take_byte() {
            map.add_metadata(code, take_bytes(&mut body)?, is_mariadb)?;
        }
        Some(map)
    }

    /// Each field lists only the columns that it applies to.
    fn add_metadata(&mut self, code: u8, mut field: &'a [u8], is_mariadb: bool) -> Option<()> {
        use Layout::*;
        let applies = |layout| match (code, layout) {
            (1, Integer { .. } | Decimal { .. } | Float | Double | Year) => true,
            (2 | 3, Fixed { .. } | Varying { .. } | Compressed { .. } | Vector { .. }) => true,
            (2 | 3, Geometry { .. }) => is_mariadb,
            (4, _) | (5 | 10 | 11, Set { .. }) | (6 | 10 | 11, Enum { .. }) => true,
            _ => false,
        };
        let mut columns: Vec<_> = self.columns.iter_mut().filter(|column| applies(column.layout)).collect();
        for (index, column) in columns.iter_mut().enumerate() {
            match code {
                1 => column.is_unsigned = Some(field.get(index / 8)? << (index % 8) & 0x80 != 0),
                2 | 10 => column.collation = Some(take_length(&mut { field })?),
                3 | 11 => column.collation = Some(take_length(&mut field)?),
                4 => column.name = Some(take_bytes(&mut field)?),
                _ => {
                    for _ in 0..take_length(&mut field)? {
                        column.labels.push(take_bytes(&mut field)?);
                    }
                }
            }
        }
        // The usual collation is followed by the exceptions.
        if matches!(code, 2 | 10) {
            take_length(&mut field)?;
            while let Some(index) = take_length(&mut field) {
                columns.get_mut(usize::try_from(index).ok()?)?.collation = Some(take_length(&mut field)?);
            }
        }
        Some(())
    }
}

fn take_layout(code: u8, details: &mut &[u8]) -> Option<Layout> {
    let mut up_to = |most: u8| details.take_byte().filter(|byte| *byte <= most).map(usize::from);
    Some(match code {
        1 => Layout::Integer { size: 1 },
        2 => Layout::Integer { size: 2 },
        9 => Layout::Integer { size: 3 },
        3 => Layout::Integer { size: 4 },
        8 => Layout::Integer { size: 8 },
        4 => up_to(4).map(|_| Layout::Float)?,
        5 => up_to(8).map(|_| Layout::Double)?,
        10 | 14 => Layout::Date,
        13 => Layout::Year,
        16 => Layout::Bit { size: (up_to(7)? + 8 * up_to(8)?).div_ceil(8) },
        17 => Layout::Timestamp { digits: up_to(6)? },
        18 => Layout::Datetime { digits: up_to(6)? },
        19 => Layout::Time { digits: up_to(6)? },
        15 => Layout::Varying { prefix: if details.take_little(2)? > 255 { 2 } else { 1 } },
        141 => Layout::Compressed { prefix: if details.take_little(2)? > 255 { 2 } else { 1 } },
        140 => Layout::Compressed { prefix: up_to(4)? },
        242 => Layout::Vector { prefix: up_to(4)? },
        245 => Layout::Json { prefix: up_to(4)? },
        252 => Layout::Varying { prefix: up_to(4)? },
        255 => Layout::Geometry { prefix: up_to(4)? },
        246 => {
            let precision = up_to(65)?;
            Layout::Decimal { precision, scale: up_to(precision as u8)? }
        }
        254 => match (up_to(255)?, up_to(255)?) {
            (247, size @ 1..=2) => Layout::Enum { size },
            (248, size @ 1..=8) => Layout::Set { size },
            // Two bits of the size are kept, inverted, in the byte of the type.
            (real, low) if real | 0x30 == 254 => Layout::Fixed { size: (!real & 0x30) << 4 | low },
            _ => return None,
        },
        _ => return None,
    })
}
