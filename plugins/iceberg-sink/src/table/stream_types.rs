//! From the SQL types of a stream's fields, in the one spelling that the host gives, to Iceberg's.

use stepwell_sdk::{Problem, StreamField};

use super::types::{Field, Type};

/// Format version 2 counts time in microseconds.
const TIME_DIGITS: u8 = 6;

/// A row of the stream. Its fields have no ids.
#[derive(Default)]
pub struct Row {
    pub fields: Vec<Field>,
    /// The names of those that have times with more digits than a table holds.
    pub too_fine: Vec<String>,
}

struct Parser<'a> {
    rest: &'a str,
    is_too_fine: bool,
}

impl Parser<'_> {
    fn take(&mut self, start: &str) -> bool {
        self.rest.strip_prefix(start).map(|rest| self.rest = rest).is_some()
    }

    fn field(&mut self, name: &str) -> Option<Field> {
        let kind = self.kind()?;
        Some(Field::new(name, kind, self.take(" NOT NULL")))
    }

    fn quoted_name(&mut self) -> Option<String> {
        let mut parts = Vec::new();
        while self.take("`") {
            let (part, rest) = self.rest.split_once('`')?;
            parts.push(part);
            self.rest = rest;
        }
        self.take(" ").then(|| parts.join("`"))
    }

    fn kind(&mut self) -> Option<Type> {
        let nested = if self.take("ARRAY<") {
            Type::List(vec![self.field("element")?])
        } else if self.take("MAP<") {
            let key = Field { is_required: true, ..self.field("key")? };
            self.take(", ");
            Type::Map(vec![key, self.field("value")?])
        } else if self.take("ROW<") {
            let mut fields = Vec::new();
            while fields.is_empty() || self.take(", ") {
                let name = self.quoted_name()?;
                fields.push(self.field(&name)?);
            }
            Type::Struct(fields)
        } else {
            return self.primitive();
        };
        self.take(">").then_some(nested)
    }

    fn primitive(&mut self) -> Option<Type> {
        if self.take("INTERVAL YEAR TO MONTH") {
            return Some(Type::Int);
        } else if self.take("INTERVAL DAY TO SECOND") {
            return Some(Type::Long);
        }
        let (name, rest) = self.rest.split_at(self.rest.find(['(', ' ', ',', '>']).unwrap_or(self.rest.len()));
        let (arguments, rest) = rest.strip_prefix('(').and_then(|rest| rest.split_once(')')).unwrap_or(("", rest));
        self.rest = rest;
        if name.starts_with("TIME") {
            self.is_too_fine |= arguments.parse::<u8>().ok()? > TIME_DIGITS;
        }
        Some(match name {
            "STRING" | "VARCHAR" => Type::String,
            "BYTES" | "VARBINARY" => Type::Binary,
            "DECIMAL" => Type::named(&format!("decimal({arguments})"))?,
            "TINYINT" | "SMALLINT" | "INT" => Type::Int,
            "BIGINT" => Type::Long,
            "FLOAT" => Type::Float,
            "DOUBLE" => Type::Double,
            "BOOLEAN" => Type::Boolean,
            "DATE" => Type::Date,
            "TIME" => Type::Time,
            "TIMESTAMP" => Type::Timestamp,
            "TIMESTAMP_LTZ" => Type::Timestamptz,
            _ => return None,
        })
    }
}

impl Row {
    pub fn read(fields: &[StreamField]) -> Result<Self, Problem> {
        let mut row = Self::default();
        for StreamField { name, data_type } in fields {
            let mut parser = Parser { rest: data_type, is_too_fine: false };
            let Some(field) = parser.field(name).filter(|_| parser.rest.is_empty()) else {
                let cause = format!("the field `{name}` is {data_type:.200}, for which Iceberg has no type");
                return Err(Problem::new("", cause, "leave it out of the connection's schema"));
            };
            row.fields.push(field);
            if parser.is_too_fine {
                row.too_fine.push(name.clone());
            }
        }
        Ok(row)
    }

    /// Iceberg's own rules for a table's identifier fields, and no two keys may become one.
    pub fn check_key(&self, key: &[String]) -> Result<(), Problem> {
        for name in key {
            let Some(Field { kind, .. }) = self.fields.iter().find(|field| field.name == *name) else {
                let cause = format!("rows are found by their primary key, and its field `{name}` is left out");
                return Err(Problem::new("", cause, "add it to the connection's schema"));
            };
            if kind.is_nested() || matches!(kind, Type::Float | Type::Double) || self.too_fine.contains(name) {
                let cause = format!(
                    "`{name}` cannot be in an Iceberg table's key: it is nested, floating-point, or finer than microseconds"
                );
                return Err(Problem::new("", cause, "cast it to another type in a pipeline"));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
pub fn row(fields: &[(&str, &str)]) -> Row {
    let field = |(name, kind): &(&str, &str)| StreamField { name: (*name).into(), data_type: (*kind).into() };
    Row::read(&fields.iter().map(field).collect::<Vec<_>>()).map_err(|problem| problem.cause).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_within_a_row_may_hold_anything() {
        let read = row(&[("r", "ROW<`a``, b>` MAP<DECIMAL(5, 2), TIME(9) NOT NULL>, `c` ARRAY<INT>> NOT NULL")]);
        let [map, list] = read.fields[0].kind.children() else { unreachable!() };
        let parts = [("key", Type::Decimal { precision: 5, scale: 2 }), ("value", Type::Time)];
        assert_eq!(map.name, "a`, b>");
        assert_eq!(map.kind.children(), parts.map(|(name, kind)| Field::new(name, kind, true)));
        assert_eq!(list.kind.children(), [Field::new("element", Type::Int, false)]);
        assert!(read.fields[0].is_required && read.too_fine == ["r"]);
    }

    #[test]
    fn a_key_must_come_back_from_the_table_as_it_went_in() {
        let read = row(&[("a", "DOUBLE"), ("b", "TIMESTAMP(9)"), ("c", "ARRAY<INT>"), ("d", "TIMESTAMP_LTZ(6)")]);
        let fits = ["a", "b", "c", "d", "e"].map(|name| read.check_key(&[name.into()]).is_ok());
        assert_eq!(fits, [false, false, false, true, false]);
    }
}
