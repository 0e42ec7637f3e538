//! What the stream asks of a value that is being decoded. The same number may be wanted as a date or as a number.

use stepwell_config::streams::{Column, FieldType, TypeKind};

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// The stream lacks the field, so nothing that it holds can make the record a misfit.
    Nothing,
    /// JSON, in which Avro's logical types are text.
    Anything,
    /// Never a row.
    Field(&'a TypeKind),
    Row(&'a [Column]),
    /// Debezium's, around rows of these fields.
    Envelope(&'a [Column]),
}

impl<'a> Wanted<'a> {
    pub fn of(data_type: &'a FieldType) -> Self {
        match &data_type.kind {
            TypeKind::Row(columns) => Self::Row(columns),
            other => Self::Field(other),
        }
    }

    /// Of an object's member. `index` is where it stands, which is most often where its field does.
    pub fn member(self, name: &str, index: usize) -> Self {
        match self {
            Self::Nothing => Self::Nothing,
            Self::Row(columns) => {
                let found = columns.get(index).into_iter().chain(columns).find(|column| column.name == name);
                found.map_or(Self::Nothing, |column| Self::of(&column.data_type))
            }
            Self::Envelope(columns) => match name {
                "before" | "after" => Self::Row(columns),
                "op" => Self::Anything,
                _ => Self::Nothing,
            },
            Self::Field(TypeKind::Map(_, value)) => Self::of(value),
            Self::Field(_) | Self::Anything => Self::Anything,
        }
    }

    pub fn item(self) -> Self {
        match self {
            Self::Nothing => Self::Nothing,
            Self::Field(TypeKind::Array(item)) => Self::of(item),
            _ => Self::Anything,
        }
    }

    /// Empty unless it is a row.
    pub fn columns(self) -> &'a [Column] {
        if let Self::Row(columns) = self { columns } else { &[] }
    }

    pub fn is_nothing(self) -> bool {
        matches!(self, Self::Nothing)
    }
}
