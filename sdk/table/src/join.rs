//! Keeps the rows that the query asks for, and watches the rest for what they show of how values are spelt.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde_json::{Map, Value};
use unicode_normalization::UnicodeNormalization;

use crate::spelling::Speller;
use crate::{Answer, Error, Query, Record, Result, Spelling, is_padding};

/// What a field provider may have to choose from.
const MAX_DISTINCT: usize = 100_000;
const MAX_WARNINGS: usize = 5;

#[derive(Clone, Debug, PartialEq)]
pub enum Cell<'a> {
    Empty,
    /// Spelt by a person, or by their spreadsheet's locale.
    Text(Cow<'a, str>),
    /// Typed by its format, as a JSON number is.
    Typed(Value),
}

impl<'a> Cell<'a> {
    /// Trims the text. Nothing left is an empty cell.
    pub fn text(text: Cow<'a, str>) -> Self {
        match text {
            _ if text.chars().all(is_padding) => Self::Empty,
            Cow::Borrowed(text) => Self::Text(text.trim_matches(is_padding).into()),
            Cow::Owned(text) => Self::Text(text.trim_matches(is_padding).to_owned().into()),
        }
    }

    fn into_text(self) -> Option<Cow<'a, str>> {
        match self {
            Self::Empty => None,
            Self::Text(text) => Some(text),
            Self::Typed(Value::String(text)) => Some(text.into()),
            Self::Typed(value) => Some(value.to_string().into()),
        }
    }

    pub(crate) fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Empty => Cell::Empty,
            Self::Text(text) => Cell::Text(text.into_owned().into()),
            Self::Typed(value) => Cell::Typed(value),
        }
    }
}

/// One record. Only what is asked of it is decoded, and most rows are asked for their key alone.
pub trait Row {
    fn key(&self) -> Result<Cell<'_>>;
    /// The query's field of this index.
    fn field(&self, index: usize) -> Result<Cell<'_>>;
    /// Whether that field is found by its `whole_name`.
    fn has_whole_name(&self, _index: usize) -> bool {
        false
    }
    /// The fields that start with the query's `copy_prefix`, by the rest of their names.
    fn copied(&self) -> Result<Vec<(String, Cell<'_>)>>;
    fn place(&self) -> Value;
    /// The key without its number format, if it has one: 7 for a cell that shows `007`.
    fn unformatted_key(&self) -> Result<Cell<'_>> {
        Ok(Cell::Empty)
    }
    /// Whether its key is a merged cell that starts in an earlier row.
    fn shares_key_cell(&self) -> bool {
        false
    }
    /// Where and why the key counts as empty though it is not blank.
    fn key_flaw(&self) -> Option<String> {
        None
    }
    /// The same for each cell that the query wants.
    fn flaws(&self) -> Vec<String> {
        Vec::new()
    }
    /// Fails if the row cannot be trusted. Asked only of rows that are kept.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

struct Kept {
    key: String,
    id: String,
    place: Value,
    fields: Vec<Cell<'static>>,
    by_whole_name: Vec<usize>,
    copied: Vec<(String, Cell<'static>)>,
    /// It has matched only without its key's number format.
    is_fallback: bool,
}

impl Kept {
    /// Rows under one merged key are one record, so a blank in one of them takes nothing away.
    fn share_cells_with(&mut self, other: &mut Self) {
        let mine = self.fields.iter_mut().chain(self.copied.iter_mut().map(|(_, cell)| cell));
        let others = other.fields.iter_mut().chain(other.copied.iter_mut().map(|(_, cell)| cell));
        for (mine, other) in mine.zip(others) {
            if *mine == Cell::Empty {
                *mine = other.clone();
            } else if *other == Cell::Empty {
                *other = mine.clone();
            }
        }
    }
}

pub struct Join<'q> {
    pub query: &'q Query,
    /// Each wanted key, or each combination so far, and where its row is in `kept`.
    positions: FxHashMap<Cow<'q, str>, Option<usize>>,
    kept: Vec<Kept>,
    pub(crate) speller: Speller,
    read: u64,
    warnings: Vec<String>,
    disagreements: usize,
    /// The first keys that matched nothing, to show what the source's keys look like.
    strays: Vec<String>,
    /// The first wanted cells that hold an error, and how many there are.
    flaws: Vec<String>,
    flaw_count: usize,
}

impl<'q> Join<'q> {
    pub fn new(query: &'q Query, spelling: Spelling) -> Self {
        let keys = query.matching.iter().flat_map(|matching| &matching.keys);
        Self {
            positions: keys.map(|key| (key.as_str().into(), None)).collect(),
            speller: Speller::new(query, spelling),
            kept: Vec::new(),
            read: 0,
            warnings: Vec::new(),
            disagreements: 0,
            strays: Vec::new(),
            flaws: Vec::new(),
            flaw_count: 0,
            query,
        }
    }

    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn offer(&mut self, row: &impl Row) -> Result<()> {
        self.read += 1;
        self.speller.observe(row)?;
        let Some(matching) = &self.query.matching else { return self.offer_combination(row) };
        let Some(id) = row.key()?.into_text() else {
            // It may be a row that was wanted.
            self.note_flaws(row.key_flaw());
            return Ok(());
        };
        let mut key = normalised(&id, matching.ignore_case);
        let is_fallback = !self.positions.contains_key(&*key as &str);
        if is_fallback && let Some(unformatted) = row.unformatted_key()?.into_text() {
            key = normalised(&unformatted, matching.ignore_case).into_owned().into();
        } else if is_fallback {
            self.note_stray(&id);
            return Ok(());
        }
        let Some(position) = self.positions.get_mut(&*key as &str) else {
            self.note_stray(&id);
            return Ok(());
        };
        let position = *position.get_or_insert(self.kept.len());
        if is_fallback && self.kept.get(position).is_some_and(|earlier| !earlier.is_fallback) {
            return Ok(());
        }
        self.note_flaws(row.flaws());
        let mut kept = Kept { is_fallback, ..self.keep(row, key.into_owned(), id.to_string())? };
        let Some(earlier) = self.kept.get_mut(position) else {
            self.kept.push(kept);
            return Ok(());
        };
        if row.shares_key_cell() {
            kept.share_cells_with(earlier);
        }
        let earlier = std::mem::replace(earlier, kept);
        let later = &self.kept[position];
        if earlier.is_fallback == is_fallback && (earlier.fields != later.fields || earlier.copied != later.copied) {
            self.disagreements += 1;
            if self.disagreements < MAX_WARNINGS {
                self.warn(format!(
                    "rows {} and {} both have the key `{id:.100}` and disagree; the last one wins",
                    earlier.place, later.place
                ));
            }
        }
        Ok(())
    }

    fn note_stray(&mut self, id: &str) {
        if self.strays.len() < 3 {
            self.strays.push(id.to_owned());
        }
    }

    fn note_flaws(&mut self, flaws: impl IntoIterator<Item = String>) {
        for flaw in flaws {
            self.flaw_count += 1;
            if self.flaws.len() < MAX_WARNINGS {
                self.flaws.push(flaw);
            }
        }
    }

    fn offer_combination(&mut self, row: &impl Row) -> Result<()> {
        self.note_flaws(row.flaws());
        let mut combination = String::new();
        for index in 0..self.query.fields.len() {
            combination += &normalised(&row.field(index)?.into_text().unwrap_or_default(), false);
            combination.push('\0');
        }
        if self.positions.contains_key(combination.as_str()) {
            return Ok(());
        }
        if self.kept.len() == MAX_DISTINCT {
            let message = format!(
                "it has more than {MAX_DISTINCT} distinct choices; serve a column with fewer, or a smaller table"
            );
            return Err(Error::new("TooManyValues", message));
        }
        self.positions.insert(combination.into(), None);
        self.kept.push(self.keep(row, String::new(), String::new())?);
        Ok(())
    }

    fn keep(&self, row: &impl Row, key: String, id: String) -> Result<Kept> {
        row.check()?;
        let fields =
            (0..self.query.fields.len()).map(|index| row.field(index).map(Cell::into_owned)).collect::<Result<_>>()?;
        let copied = row.copied()?.into_iter().map(|(name, cell)| (name, cell.into_owned())).collect();
        let by_whole_name = (0..self.query.fields.len()).filter(|index| row.has_whole_name(*index)).collect();
        Ok(Kept { key, id, place: row.place(), fields, by_whole_name, copied, is_fallback: false })
    }

    /// Numbers and dates are read only now, since any row may have settled how they are spelt.
    pub fn finish(mut self, source: String) -> Result<Answer> {
        if self.flaw_count > 0 {
            let more = match self.flaw_count - self.flaws.len() {
                0 => String::new(),
                more => format!(", and {more} more"),
            };
            let fix = "correct them, and save the file from a spreadsheet";
            self.warnings.push(format!("cells with no data were left out: {}{more}; {fix}", self.flaws.join(", ")));
        }
        if self.disagreements >= MAX_WARNINGS {
            self.warnings
                .push(format!("{} rows in all disagree with an earlier row of the same key", self.disagreements));
        }
        if let Some(matching) = self.query.matching.as_ref().filter(|_| self.kept.is_empty() && !self.strays.is_empty())
        {
            self.warnings.push(format!(
                "the source's values of `{}` look like {}",
                matching.field,
                crate::listed(&self.strays)
            ));
        }
        let plain = |cell| match cell {
            Cell::Empty => None,
            Cell::Text(text) => Some(Value::from(text)),
            Cell::Typed(value) => Some(value),
        };
        let record = |kept: Kept| {
            let mut fields = Map::new();
            for (index, (field, cell)) in self.query.fields.iter().zip(kept.fields).enumerate() {
                let in_place = |error: Error| Error {
                    message: format!("row {}, column `{}`: {}", kept.place, field.name, error.message),
                    ..error
                };
                let cell = self.speller.read(index, cell).map_err(in_place)?;
                let whole_name = field.whole_name.clone().filter(|_| kept.by_whole_name.contains(&index));
                fields.extend(plain(cell).map(|value| (whole_name.unwrap_or_else(|| field.answer_name()), value)));
            }
            let copied = kept.copied.into_iter().filter_map(|(name, cell)| Some((name, plain(cell)?))).collect();
            Ok(Record { key: kept.key, id: kept.id, row: kept.place, fields, copied })
        };
        let records = self.kept.into_iter().map(record).collect::<Result<_>>()?;
        Ok(Answer { source, records_read: self.read, records, warnings: self.warnings })
    }
}

fn normalised(key: &str, ignore_case: bool) -> Cow<'_, str> {
    match (key.is_ascii(), ignore_case) {
        (true, true) if key.bytes().any(|byte| byte.is_ascii_uppercase()) => key.to_ascii_lowercase().into(),
        (true, _) => key.into(),
        (false, true) => key.to_lowercase().nfc().collect::<String>().into(),
        (false, false) => key.nfc().collect::<String>().into(),
    }
}
