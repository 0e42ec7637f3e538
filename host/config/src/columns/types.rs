//! The data types of a stream's fields, which are Flink's.

use std::fmt;

/// The length of `STRING` and `BYTES`.
pub const UNBOUNDED: u32 = i32::MAX as u32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldType {
    pub kind: TypeKind,
    pub is_nullable: bool,
}

/// A number is a greatest length, or how many digits follow the point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Text(u32),
    Bytes(u32),
    Decimal {
        precision: u8,
        scale: u8,
    },
    /// Of this many bits.
    Integer(u8),
    Float,
    Double,
    Boolean,
    Date,
    Time(u8),
    Timestamp {
        digits: u8,
        is_instant: bool,
    },
    /// A count of months.
    YearInterval,
    /// A count of milliseconds.
    DayInterval,
    Array(Box<FieldType>),
    /// Also a `MULTISET`, whose values are counts.
    Map(Box<FieldType>, Box<FieldType>),
    Row(Vec<Column>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    pub data_type: FieldType,
    /// For a metadata field, what a source fills it with.
    pub metadata_key: Option<String>,
}

impl Column {
    pub fn new(name: &str, data_type: FieldType) -> Self {
        Self { name: name.to_owned(), data_type, metadata_key: None }
    }

    /// Says why records of `given` fields would not all fit `columns`, which may leave some of them out.
    pub fn misfit(columns: &[Self], given: &[Self]) -> Option<String> {
        columns.iter().find_map(|Self { name, data_type, .. }| match given.iter().find(|each| each.name == *name) {
            Some(found) if data_type.holds(&found.data_type) => None,
            Some(found) => Some(format!("`{name}` is {}, which {data_type} cannot hold", found.data_type)),
            None if data_type.is_nullable => None,
            None => Some(format!("`{name}` is NOT NULL, and would have no value")),
        })
    }

    /// The first of `given` that `columns` lack.
    pub fn left_out<'a>(columns: &[Self], given: &'a [Self]) -> Option<&'a str> {
        given.iter().map(|each| each.name.as_str()).find(|name| !columns.iter().any(|column| column.name == *name))
    }
}

impl TypeKind {
    pub fn nullable(self) -> FieldType {
        FieldType { kind: self, is_nullable: true }
    }

    pub fn required(self) -> FieldType {
        FieldType { kind: self, is_nullable: false }
    }
}

impl FieldType {
    /// Whether every value of `other` is one of this type too.
    pub fn holds(&self, other: &Self) -> bool {
        use TypeKind::*;
        let holds_values = match (&self.kind, &other.kind) {
            (Text(own), Text(other)) | (Bytes(own), Bytes(other)) => own >= other,
            (Integer(own), Integer(other)) | (Time(own), Time(other)) => own >= other,
            (Decimal { precision, scale }, Decimal { precision: digits, scale: places }) => {
                scale >= places && precision - scale >= digits - places
            }
            (Double, Float) => true,
            // Nanoseconds reach over fewer years.
            (Timestamp { digits: 7.., .. }, Timestamp { digits: ..7, .. }) => false,
            (Timestamp { digits, is_instant }, Timestamp { digits: given, is_instant: is_given_instant }) => {
                digits >= given && is_instant == is_given_instant
            }
            (Array(own), Array(other)) => own.holds(other),
            (Map(key, value), Map(other_key, other_value)) => key.holds(other_key) && value.holds(other_value),
            (Row(own), Row(other)) => Column::misfit(own, other).is_none() && Column::left_out(own, other).is_none(),
            (own, other) => own == other,
        };
        holds_values && (self.is_nullable || !other.is_nullable)
    }

    /// How many types it is made of, itself included.
    pub fn width(&self) -> usize {
        1 + match &self.kind {
            TypeKind::Array(item) => item.width(),
            TypeKind::Map(key, value) => key.width() + value.width(),
            TypeKind::Row(columns) => columns.iter().map(|column| column.data_type.width()).sum(),
            _ => 0,
        }
    }

    pub fn is_compound(&self) -> bool {
        matches!(self.kind, TypeKind::Array(_) | TypeKind::Map(..) | TypeKind::Row(_))
    }
}

impl fmt::Display for FieldType {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}{}", self.kind, if self.is_nullable { "" } else { " NOT NULL" })
    }
}

impl fmt::Display for TypeKind {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Text(UNBOUNDED) => write!(out, "STRING"),
            Self::Text(length) => write!(out, "VARCHAR({length})"),
            Self::Bytes(UNBOUNDED) => write!(out, "BYTES"),
            Self::Bytes(length) => write!(out, "VARBINARY({length})"),
            Self::Decimal { precision, scale } => write!(out, "DECIMAL({precision}, {scale})"),
            Self::Integer(8) => write!(out, "TINYINT"),
            Self::Integer(16) => write!(out, "SMALLINT"),
            Self::Integer(32) => write!(out, "INT"),
            Self::Integer(_) => write!(out, "BIGINT"),
            Self::Float => write!(out, "FLOAT"),
            Self::Double => write!(out, "DOUBLE"),
            Self::Boolean => write!(out, "BOOLEAN"),
            Self::Date => write!(out, "DATE"),
            Self::Time(digits) => write!(out, "TIME({digits})"),
            Self::Timestamp { digits, is_instant: false } => write!(out, "TIMESTAMP({digits})"),
            Self::Timestamp { digits, is_instant: true } => write!(out, "TIMESTAMP_LTZ({digits})"),
            Self::YearInterval => write!(out, "INTERVAL YEAR TO MONTH"),
            Self::DayInterval => write!(out, "INTERVAL DAY TO SECOND"),
            Self::Array(item) => write!(out, "ARRAY<{item}>"),
            Self::Map(key, value) => write!(out, "MAP<{}, {value}>", key.kind),
            Self::Row(columns) => {
                let field = |column: &Column| format!("`{}` {}", column.name.replace('`', "``"), column.data_type);
                write!(out, "ROW<{}>", columns.iter().map(field).collect::<Vec<_>>().join(", "))
            }
        }
    }
}
