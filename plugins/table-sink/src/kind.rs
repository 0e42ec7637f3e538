//! The types of a stream's fields.

/// A field's type, as far as a column cares.
#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// With its most characters, if it has a limit.
    Text(Option<u32>),
    /// With its most bytes, if it has a limit.
    Bytes(Option<u32>),
    /// With its bits.
    Integer(u8),
    /// With its precision and scale.
    Decimal(u32, u32),
    Float,
    Double,
    Boolean,
    Date,
    /// With its digits after the second, as are the next two.
    Time(u32),
    Timestamp(u32),
    /// `TIMESTAMP_LTZ`, whose text is in UTC and ends with `Z`.
    Instant(u32),
    /// An interval, as a number of months.
    Months,
    /// An interval, as a number of milliseconds.
    Milliseconds,
    Array(Box<Kind>),
    /// A map or a row.
    Object,
}

impl Kind {
    /// Reads a type in the host's spelling.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.strip_suffix(" NOT NULL").unwrap_or(text);
        let (name, rest) = text.split_once(['(', '<']).unwrap_or((text, ""));
        let mut numbers = rest.trim_end_matches(')').split(',').map_while(|number| number.trim().parse().ok());
        Some(match name {
            "STRING" | "VARCHAR" => Self::Text(numbers.next()),
            "BYTES" | "VARBINARY" => Self::Bytes(numbers.next()),
            "TINYINT" => Self::Integer(8),
            "SMALLINT" => Self::Integer(16),
            "INT" => Self::Integer(32),
            "BIGINT" => Self::Integer(64),
            "DECIMAL" => Self::Decimal(numbers.next()?, numbers.next()?),
            "FLOAT" => Self::Float,
            "DOUBLE" => Self::Double,
            "BOOLEAN" => Self::Boolean,
            "DATE" => Self::Date,
            "TIME" => Self::Time(numbers.next()?),
            "TIMESTAMP" => Self::Timestamp(numbers.next()?),
            "TIMESTAMP_LTZ" => Self::Instant(numbers.next()?),
            "INTERVAL YEAR TO MONTH" => Self::Months,
            "INTERVAL DAY TO SECOND" => Self::Milliseconds,
            "ARRAY" => Self::Array(Box::new(Self::parse(rest.strip_suffix('>')?)?)),
            "MAP" | "ROW" => Self::Object,
            _ => return None,
        })
    }

    /// Whether it is a number with no unit.
    pub fn is_number(&self) -> bool {
        matches!(self, Self::Integer(_) | Self::Decimal(..) | Self::Float | Self::Double)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_is_read_with_its_sizes_and_elements() {
        let array = |kind| Kind::Array(Box::new(kind));
        for (text, kind) in [
            ("STRING NOT NULL", Kind::Text(None)),
            ("VARCHAR(8)", Kind::Text(Some(8))),
            ("ARRAY<ARRAY<DECIMAL(5, 2) NOT NULL>> NOT NULL", array(array(Kind::Decimal(5, 2)))),
            ("ARRAY<ROW<`a(>` INT NOT NULL>>", array(Kind::Object)),
        ] {
            assert_eq!(Kind::parse(text), Some(kind));
        }
        assert_eq!(Kind::parse("VARIANT"), None);
    }
}
