//! Matches a stream's fields with a table's columns.

use stepwell_sdk::Problem;

use crate::target::Design;
use crate::{Cell, Column, Database, Fault, Kind, Refusal, Table, UniqueKey};

/// A field and its column.
pub struct Mapped<T> {
    /// Where a row has its value.
    pub field: usize,
    pub kind: Kind,
    pub column: Column<T>,
    /// The column's name, as SQL writes it.
    pub sql: String,
    pub is_key: bool,
}

/// How a stream's rows go into a table.
pub struct Layout<T> {
    /// Its name, as SQL writes it.
    pub table: String,
    /// One for each field.
    pub columns: Vec<Mapped<T>>,
    /// A statement, without its `WHERE`, that frees the unique values of rows which are written again at once.
    pub(crate) vacate: Option<String>,
    pub(crate) refers_to_itself: bool,
}

impl<T> Mapped<T> {
    /// Adds the literal of this column's value in a row.
    pub fn push<D: Database<Type = T>>(&self, row: &[Cell], sql: &mut String) -> Result<(), Refusal> {
        let refusal = |cause| Refusal { fault: Fault::Invalid, column: Some(self.column.name.clone()), cause };
        D::push_value(self, row[self.field], sql).map_err(refusal)
    }
}

impl<T> Layout<T> {
    /// The columns of the stream's primary key. None if rows are appended.
    pub fn key(&self) -> impl Iterator<Item = &Mapped<T>> {
        self.columns.iter().filter(|each| each.is_key)
    }

    /// The columns that an insert names.
    pub fn inserted(&self) -> impl Iterator<Item = &Mapped<T>> {
        self.columns.iter().filter(|each| !each.column.is_generated)
    }

    /// The columns that an update sets.
    pub fn updated(&self) -> impl Iterator<Item = &Mapped<T>> {
        self.inserted().filter(|each| !each.is_key && !each.column.is_insert_only)
    }

    /// Joins what each of some columns gives.
    pub fn list<'a>(columns: impl Iterator<Item = &'a Mapped<T>>, each: impl Fn(&Mapped<T>) -> String) -> String
    where
        T: 'a,
    {
        columns.map(each).collect::<Vec<_>>().join(", ")
    }

    /// Adds a row's values, in parentheses.
    pub fn push_row<D: Database<Type = T>>(&self, row: &[Cell], sql: &mut String) -> Result<(), Refusal> {
        sql.push('(');
        for (index, column) in self.inserted().enumerate() {
            if index > 0 {
                sql.push(',');
            }
            column.push::<D>(row, sql)?;
        }
        sql.push(')');
        Ok(())
    }

    fn feeds(&self, column: &Column<T>) -> bool {
        self.columns.iter().any(|each| each.column.name == column.name)
    }

    fn is_key(&self, unique: &UniqueKey) -> bool {
        !unique.is_partial
            && unique.columns.len() == self.key().count()
            && self.key().all(|each| unique.columns.contains(&each.column.name))
    }

    /// NULL conflicts with nothing. Failing that, the rows are deleted, but only if that loses and sets off nothing.
    fn way_to_vacate(&self, table: &Table<T>, may_delete: bool) -> Option<String> {
        let others: Vec<_> = table.unique_keys.iter().filter(|unique| !self.is_key(unique)).collect();
        let is_in = |each: &Mapped<T>, unique: &UniqueKey| unique.columns.contains(&each.column.name);
        let nullable = self.updated().filter(|each| each.column.is_nullable && !each.column.is_referenced);
        let nullable: Vec<_> = nullable.filter(|each| others.iter().any(|unique| is_in(each, unique))).collect();
        let nulls_suffice = others.iter().all(|unique| nullable.iter().any(|each| is_in(each, unique)));
        let is_restored = |column: &Column<T>| !column.is_referenced && (column.is_generated || self.feeds(column));
        if !nulls_suffice && may_delete && table.has_triggers == Some(false) && table.columns.iter().all(is_restored) {
            return Some(format!("DELETE FROM {}", self.table));
        }
        let nulls = Self::list(nullable.into_iter(), |each| format!("{} = NULL", each.sql));
        (!nulls.is_empty()).then(|| format!("UPDATE {} SET {nulls}", self.table))
    }
}

/// The column with this name, or else the only one that differs in case alone and that no other field names.
fn column_for<'a, T>(name: &str, design: &Design, table: &'a Table<T>) -> Option<&'a Column<T>> {
    if let Some(exact) = table.columns.iter().find(|column| column.name == name) {
        return Some(exact);
    }
    let is_alike = |other: &str| other.to_lowercase() == name.to_lowercase();
    let mut alike = table.columns.iter().filter(|column| is_alike(&column.name));
    let rivals = design.fields.iter().filter(|field| is_alike(&field.name)).count();
    alike.next().filter(|_| rivals == 1 && alike.next().is_none())
}

/// A layout, and what the table lacks. The layout is complete only if that is nothing.
pub(crate) type Fit<T> = (Layout<T>, Vec<Problem>);

pub(crate) fn lay_out<D: Database>(database: &D, design: &Design, table: &Table<D::Type>) -> Fit<D::Type> {
    let name = &design.name.sql;
    let mut layout =
        Layout { table: name.clone(), columns: Vec::new(), vacate: None, refers_to_itself: table.refers_to_itself };
    let mut problems = Vec::from_iter(table.flaw.clone());
    let mut note = |cause: String, fix: String| problems.push(Problem::new("table-name", cause, fix));
    for (index, field) in design.fields.iter().enumerate() {
        let is_key = design.shape.key.contains(&index);
        if let Some(column) = column_for(&field.name, design, table) {
            let (kind, sql) = (field.kind.clone(), D::quoted_name(&column.name));
            layout.columns.push(Mapped { field: index, kind, column: column.clone(), sql, is_key });
        } else {
            let column = D::quoted_name(&field.name);
            let data_type = database.column_type(&field.kind, is_key.then_some(design.shape.key.len()));
            note(
                format!("{name} has no column {column}"),
                format!("run: ALTER TABLE {name} ADD COLUMN {column} {data_type}"),
            );
        }
    }
    let is_required = |column: &&Column<_>| !column.is_nullable && !column.has_default && !column.is_generated;
    for column in table.columns.iter().filter(is_required) {
        // A trigger may fill it in.
        if !layout.feeds(column) && table.has_triggers != Some(true) {
            let column = D::quoted_name(&column.name);
            note(
                format!("{name} needs a value for {column}, and the stream has no such field"),
                format!("add the field, or choose a default: ALTER TABLE {name} ALTER COLUMN {column} SET DEFAULT ..."),
            );
        }
    }
    if !design.shape.key.is_empty() && layout.key().count() == design.shape.key.len() {
        let key = Layout::list(layout.key(), |each| each.sql.clone());
        let matching: Vec<_> = table.unique_keys.iter().filter(|unique| layout.is_key(unique)).collect();
        let add = format!("ALTER TABLE {name} ADD UNIQUE ({key})");
        if matching.is_empty() {
            note(format!("{name} has no unique key on ({key}), the stream's primary key"), format!("run: {add}"));
        } else if matching.iter().any(|unique| unique.is_deferrable) {
            let cause = format!("the key of {name} on ({key}) is deferrable, so an upsert cannot use it");
            note(cause, format!("drop that constraint, and run: {add}"));
        }
        layout.vacate = layout.way_to_vacate(table, design.shape.is_change_stream);
    }
    (layout, problems)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn vacating(change: impl Fn(&mut Table<()>)) -> Option<String> {
        let column = |name: &str| Column { name: name.to_owned(), ..Column::default() };
        let unique = |name: &str| UniqueKey { columns: vec![name.to_owned()], ..UniqueKey::default() };
        let (columns, unique_keys) = (vec![column("id"), column("code")], vec![unique("id"), unique("code")]);
        let mut table = Table { columns, unique_keys, has_triggers: Some(false), refers_to_itself: false, flaw: None };
        change(&mut table);
        let mapped = |field: usize| {
            let column = table.columns[field].clone();
            Mapped { field, kind: Kind::Date, sql: column.name.clone(), column, is_key: field == 0 }
        };
        Layout { table: "t".into(), columns: vec![mapped(0), mapped(1)], vacate: None, refers_to_itself: false }
            .way_to_vacate(&table, true)
    }

    #[test]
    fn rows_are_deleted_to_free_their_values_only_if_nothing_is_lost_or_set_off() {
        assert_eq!(vacating(|_| {}).unwrap(), "DELETE FROM t");
        assert_eq!(vacating(|table| table.columns[1].is_nullable = true).unwrap(), "UPDATE t SET code = NULL");
        assert_eq!(vacating(|table| table.has_triggers = None), None);
        assert_eq!(vacating(|table| table.columns[0].is_referenced = true), None);
        assert_eq!(vacating(|table| table.columns.push(Column::default())), None);
        assert_eq!(
            vacating(|table| (table.columns[1].is_nullable, table.columns[1].is_referenced) = (true, true)),
            None
        );
    }
}
