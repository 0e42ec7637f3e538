//! What must be known of a table's columns to read its rows, and which the binlog does not say by default.

use cdc::Table;
use serde::{Deserialize, Serialize};

use super::tokens::{Cursor, Token};
use crate::binlog::Layout;

pub const BINARY: &str = "binary";

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Of this many bytes.
    Integer(usize),
    Decimal,
    Float,
    Double,
    Bit,
    Year,
    Date,
    Time,
    Datetime,
    Timestamp,
    /// Text, or bytes if its character set is `binary`.
    String,
    Enum,
    Set,
    /// MySQL's. MariaDB's is a `String`.
    Json,
    Geometry,
    Vector,
    Uuid,
    Inet4,
    Inet6,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unsigned: bool,
    /// Empty unless it is a `String`, an `Enum` or a `Set`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub charset: String,
    /// Of an `Enum` or a `Set`. One is absent if the server's catalog may have garbled it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Option<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Shape {
    pub columns: Vec<Column>,
    /// What a new column gets that names none.
    pub charset: String,
    /// MariaDB logs a hidden BIGINT after the columns for each UNIQUE key that is too long for an index.
    pub may_have_hashes: bool,
}

impl Shape {
    /// For each column, the field that takes it.
    pub fn fields_in(&self, table: &Table) -> Vec<Option<usize>> {
        table.fields_of(&self.columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>())
    }
}

impl Kind {
    /// What the log alone shows of a column.
    pub fn of(layout: Layout) -> Self {
        match layout {
            Layout::Integer { size } => Self::Integer(size),
            Layout::Decimal { .. } => Self::Decimal,
            Layout::Float => Self::Float,
            Layout::Double => Self::Double,
            Layout::Bit { .. } => Self::Bit,
            Layout::Year => Self::Year,
            Layout::Date => Self::Date,
            Layout::Time { .. } => Self::Time,
            Layout::Datetime { .. } => Self::Datetime,
            Layout::Timestamp { .. } => Self::Timestamp,
            Layout::Fixed { .. } | Layout::Varying { .. } | Layout::Compressed { .. } => Self::String,
            Layout::Enum { .. } => Self::Enum,
            Layout::Set { .. } => Self::Set,
            Layout::Json { .. } => Self::Json,
            Layout::Geometry { .. } => Self::Geometry,
            Layout::Vector { .. } => Self::Vector,
        }
    }

    pub fn is_logged_as(self, layout: Layout) -> bool {
        match (self, layout) {
            (Self::Uuid | Self::Inet6, Layout::Fixed { size: 16 }) | (Self::Inet4, Layout::Fixed { size: 4 }) => true,
            // REAL and FLOAT(p) may be either, and MariaDB keeps a vector as VARBINARY.
            (Self::Float | Self::Double, Layout::Float | Layout::Double) | (Self::Vector, Layout::Varying { .. }) => {
                true
            }
            _ => self == Self::of(layout),
        }
    }

    pub fn has_charset(self) -> bool {
        matches!(self, Self::String | Self::Enum | Self::Set)
    }
}

impl Column {
    /// From the type and the attributes that follow a column's name. `charset` is the table's.
    pub fn defined(name: &str, mut definition: Cursor, charset: &str, is_mariadb: bool) -> Option<Self> {
        let is_serial = { definition }.eat("SERIAL");
        let (kind, own_charset) = take_type(&mut definition, is_mariadb)?;
        let mut column =
            Self { name: name.to_owned(), kind, is_unsigned: is_serial, charset: String::new(), labels: Vec::new() };
        if matches!(kind, Kind::Enum | Kind::Set) {
            for label in definition.group()?.list() {
                let [Token::Text(label)] = label.0 else { return None };
                column.labels.push(Some(label.trim_end_matches(' ').to_owned()));
            }
        }
        let mut attributes = definition;
        column.is_unsigned |= { attributes }.seek("UNSIGNED") || { attributes }.seek("ZEROFILL");
        if kind.has_charset() {
            attributes.group();
            attributes.eat("BINARY");
            let short = [("ASCII", "latin1"), ("UNICODE", "ucs2"), ("BYTE", BINARY)];
            let short = short.into_iter().find(|(word, _)| attributes.eat(word)).map(|(_, charset)| charset);
            column.charset = match own_charset.or(short) {
                Some(charset) => charset.to_owned(),
                None => named_charset(attributes).unwrap_or(charset.to_owned()),
            };
        }
        Some(column)
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.to_lowercase()
    }
}

/// The character set that a `CHARACTER SET` or a `COLLATE` among these options gives.
pub fn named_charset(options: Cursor) -> Option<String> {
    for keywords in ["CHARACTER SET", "CHAR SET", "CHARSET", "COLLATE"] {
        let mut rest = options;
        if rest.seek(keywords) {
            let name = rest.value()?.to_lowercase();
            // MariaDB's newer collations, and `COLLATE DEFAULT`, belong to whichever character set is in force.
            if keywords == "COLLATE" && (name.starts_with("uca") || name == "default") {
                return None;
            }
            return name.split('_').next().map(str::to_owned);
        }
    }
    None
}

/// Also gives the character set, if the type has its own.
fn take_type(definition: &mut Cursor, is_mariadb: bool) -> Option<(Kind, Option<&'static str>)> {
    if definition.eat_any(&["LONG VARBINARY"]) {
        return Some((Kind::String, Some(BINARY)));
    }
    let name = definition.name()?.to_lowercase();
    if matches!(name.as_str(), "long" | "national" | "nchar" | "char" | "character") {
        definition.eat_any(&["VARCHAR", "VARYING", "CHAR VARYING", "CHARACTER VARYING"]);
    }
    let kind = match name.as_str() {
        "tinyint" | "int1" | "bool" | "boolean" => Kind::Integer(1),
        "smallint" | "int2" => Kind::Integer(2),
        "mediumint" | "middleint" | "int3" => Kind::Integer(3),
        "int" | "integer" | "int4" => Kind::Integer(4),
        "bigint" | "int8" | "serial" => Kind::Integer(8),
        "decimal" | "dec" | "numeric" | "fixed" => Kind::Decimal,
        "float" | "float4" => Kind::Float,
        "double" | "real" | "float8" => Kind::Double,
        "bit" => Kind::Bit,
        "year" => Kind::Year,
        "date" => Kind::Date,
        "time" => Kind::Time,
        "datetime" => Kind::Datetime,
        "timestamp" => Kind::Timestamp,
        "char" | "character" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "long" => Kind::String,
        "national" | "nchar" | "nvarchar" => return Some((Kind::String, Some("utf8mb3"))),
        "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
            return Some((Kind::String, Some(BINARY)));
        }
        "json" if is_mariadb => return Some((Kind::String, Some("utf8mb4"))),
        "json" => Kind::Json,
        "enum" => Kind::Enum,
        "set" => Kind::Set,
        "geometry" | "point" | "linestring" | "polygon" | "multipoint" | "multilinestring" | "multipolygon" => {
            Kind::Geometry
        }
        "geometrycollection" | "geomcollection" => Kind::Geometry,
        "vector" => Kind::Vector,
        "uuid" => Kind::Uuid,
        "inet4" => Kind::Inet4,
        "inet6" => Kind::Inet6,
        _ => return None,
    };
    Some((kind, None))
}
