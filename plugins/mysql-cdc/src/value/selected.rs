//! Values as a query gives them.

use mysql_wire::quoted_name;

use super::{Target, push_float, push_quoted};
use crate::schema::{BINARY, Column, Kind};

pub struct Selected {
    pub target: Target,
    pub name: String,
    is_binary: bool,
    /// What to select.
    pub expression: String,
}

impl Selected {
    pub fn new(column: &Column, target: Target) -> Self {
        let name = quoted_name(&column.name);
        let expression = match column.kind {
            // The column itself would be rounded, or filled up with zeros.
            Kind::Float | Kind::Double => format!("{name} * 1e0"),
            Kind::Integer(_) | Kind::Decimal if column.is_unsigned => format!("{name} + 0"),
            Kind::Year => format!("{name} + 0"),
            _ => name,
        };
        let is_binary = matches!(column.kind, Kind::Bit | Kind::Geometry | Kind::Vector)
            || column.kind == Kind::String && column.charset == BINARY;
        Self { target, name: column.name.clone(), is_binary, expression }
    }

    /// `None` if the value is not of its type.
    #[inline]
    pub fn push(&self, out: &mut String, bytes: &[u8]) -> Option<()> {
        if self.is_binary {
            return self.target.push_binary(out, bytes);
        }
        let text = str::from_utf8(bytes).ok()?;
        let plain = |out: &mut String| {
            out.push_str(text);
            Some(())
        };
        match self.target.kind {
            Kind::Integer(_) | Kind::Year => self.target.push_digits(out, text),
            Kind::Float => push_float(out, text.parse::<f64>().ok()? as f32),
            Kind::Double => push_float(out, text.parse::<f64>().ok()?),
            Kind::Decimal | Kind::Time => push_quoted(out, plain)?,
            Kind::Date | Kind::Datetime | Kind::Timestamp => self.target.push_date(out, plain)?,
            _ => self.target.push_string(out, text),
        }
        Some(())
    }
}
