//! How a table spells its numbers and dates: as the config says, or else as the table itself shows.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::dates::WrittenDate;
use crate::numbers::{self, Reading};
use crate::{Cell, Error, Query, Result, Row};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum DecimalSeparator {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// The config's `decimalSeparator` and `dateOrder`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spelling {
    pub decimal_separator: Option<DecimalSeparator>,
    pub date_order: Option<DateOrder>,
}

/// What the values that can be read in only one way have shown.
#[derive(Clone, Copy, PartialEq)]
enum Shown<T> {
    Nothing,
    Only(T),
    Both,
}

impl<T: Copy + PartialEq> Shown<T> {
    fn add(&mut self, seen: Option<T>) {
        *self = match (*self, seen) {
            (Self::Nothing, Some(seen)) => Self::Only(seen),
            (Self::Only(known), Some(seen)) if known != seen => Self::Both,
            (shown, _) => shown,
        };
    }

    /// A column speaks for itself. One that has shown nothing follows the rest of the table.
    fn or(self, table: Self) -> Self {
        if self == Self::Nothing { table } else { self }
    }
}

#[derive(Clone, Copy)]
enum Column {
    Number(Shown<DecimalSeparator>),
    Date(Shown<DateOrder>),
    Boolean,
    Other,
}

pub(crate) struct Speller {
    given: Spelling,
    columns: Vec<Column>,
    separators: Shown<DecimalSeparator>,
    orders: Shown<DateOrder>,
    /// Semicolons between cells are the mark of a locale in which `1.234` may be a thousand and more.
    pub doubts_points: bool,
}

impl Speller {
    pub fn new(query: &Query, given: Spelling) -> Self {
        let column = |field: &crate::Field| match field.type_name.as_deref() {
            Some("number") => Column::Number(Shown::Nothing),
            Some("date") => Column::Date(Shown::Nothing),
            Some("boolean") => Column::Boolean,
            _ => Column::Other,
        };
        Self {
            given,
            columns: query.fields.iter().map(column).collect(),
            separators: Shown::Nothing,
            orders: Shown::Nothing,
            doubts_points: false,
        }
    }

    pub fn observe(&mut self, row: &impl Row) -> Result<()> {
        for (index, column) in self.columns.iter_mut().enumerate() {
            match column {
                Column::Number(shown) if self.given.decimal_separator.is_none() => {
                    let Cell::Text(text) = row.field(index)? else { continue };
                    let seen = numbers::separator_shown(&text);
                    shown.add(seen);
                    self.separators.add(seen);
                }
                Column::Date(shown) if self.given.date_order.is_none() => {
                    let Cell::Text(text) = row.field(index)? else { continue };
                    let seen = WrittenDate::order_shown(&text);
                    shown.add(seen);
                    self.orders.add(seen);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The cell in the spelling that the host's type suffixes take.
    pub fn read(&self, index: usize, cell: Cell<'static>) -> Result<Cell<'static>> {
        let Cell::Text(text) = &cell else { return Ok(cell) };
        let spelt = match self.columns[index] {
            Column::Number(shown) => self.number(text, shown.or(self.separators))?,
            Column::Date(shown) => self.date(text, shown.or(self.orders))?,
            Column::Boolean if ["yes", "y"].iter().any(|word| text.eq_ignore_ascii_case(word)) => "true".into(),
            Column::Boolean if ["no", "n"].iter().any(|word| text.eq_ignore_ascii_case(word)) => "false".into(),
            Column::Boolean | Column::Other => return Ok(cell),
        };
        Ok(Cell::Text(spelt.into()))
    }

    fn number(&self, text: &str, shown: Shown<DecimalSeparator>) -> Result<String> {
        let unfit = |cause: &str| {
            Error::new(
                "TypeMismatch",
                format!("`{text:.60}` is not a number{cause}; correct the cell, or map it without `:number`"),
            )
        };
        if let Some(given) = self.given.decimal_separator {
            return numbers::read(text, given).ok_or_else(|| unfit(" with the config's `decimalSeparator`"));
        }
        match (numbers::readings(text).ok_or_else(|| unfit(""))?, shown) {
            (Reading::One(number), _) => Ok(number),
            (Reading::Two { with_point, .. }, Shown::Only(DecimalSeparator::Point)) => Ok(with_point),
            (Reading::Two { with_comma, .. }, Shown::Only(DecimalSeparator::Comma)) => Ok(with_comma),
            (Reading::Two { with_point, .. }, Shown::Nothing) if text.contains('.') && !self.doubts_points => {
                Ok(with_point)
            }
            (Reading::Two { with_point, with_comma }, _) => Err(Error::new(
                "AmbiguousValue",
                format!(
                    "`{text}` is ambiguous: it could be {with_point} or {with_comma}; set the lookup's `decimalSeparator` to \".\" or \",\""
                ),
            )),
        }
    }

    fn date(&self, text: &str, shown: Shown<DateOrder>) -> Result<String> {
        let unfit = || {
            Error::new(
                "TypeMismatch",
                format!("`{text:.60}` is not a date that fits; write it as 2025-03-04, or check `dateOrder`"),
            )
        };
        let written = WrittenDate::parse(text).ok_or_else(unfit)?;
        let mut readings = written.readings(self.given.date_order);
        readings.dedup_by(|a, b| a.1 == b.1);
        let settled = match shown {
            Shown::Only(order) => Some(order),
            // Where dates have dots, the day comes first.
            Shown::Nothing if written.is_dotted => Some(DateOrder::Dmy),
            _ => None,
        };
        match readings.as_slice() {
            [] => Err(unfit()),
            [(_, only)] => Ok(only.clone()),
            several => {
                several.iter().find(|(order, _)| Some(*order) == settled).map(|(_, date)| date.clone()).ok_or_else(
                    || {
                        let dates: Vec<&str> = several.iter().map(|(_, date)| date.as_str()).collect();
                        let fix = "set the lookup's `dateOrder` to \"DMY\", \"MDY\" or \"YMD\"";
                        Error::new(
                            "AmbiguousValue",
                            format!("`{text}` is ambiguous: it could be {}; {fix}", dates.join(" or ")),
                        )
                    },
                )
            }
        }
    }
}
