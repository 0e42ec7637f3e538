//! Matches a stream's fields with a table's columns, and widens the table where Iceberg allows it.
//!
//! A field finds its column by name: exactly, else in any case, else by a name that the column has had. So a column
//! that is renamed in the table keeps its id and its data.

use std::mem::discriminant;

use stepwell_sdk::Problem;

use super::types::{Field, Type};

/// Whether a column goes by a name.
type Rule<'a> = &'a dyn Fn(&Field, &str) -> bool;

pub struct Evolution {
    pub last_column_id: i32,
    /// The table's identifier fields, which must stay required.
    pub key_ids: Vec<i32>,
    /// Every id with every name that it has had, the newest first.
    pub former_names: Vec<(i32, String)>,
}

pub fn add_names(fields: &[Field], names: &mut Vec<(i32, String)>) {
    for field in fields {
        names.push((field.id, field.name.clone()));
        add_names(field.kind.children(), names);
    }
}

impl Evolution {
    /// Gives each of them a new id.
    pub fn number(&mut self, fields: &mut [Field]) {
        for field in fields.iter_mut() {
            self.last_column_id += 1;
            field.id = self.last_column_id;
        }
        for children in fields.iter_mut().filter_map(|field| field.kind.children_mut()) {
            self.number(children);
        }
    }

    /// For each field, the index of its column.
    fn pair(&self, columns: &[Field], fields: &[Field]) -> Vec<Option<usize>> {
        let has_had = |column: &Field, name: &str| {
            self.former_names.iter().any(|(id, former)| *id == column.id && former == name)
        };
        let rules: [Rule; 3] =
            [&|column, name| column.name == name, &|column, name| column.name.eq_ignore_ascii_case(name), &has_had];
        let mut places = vec![None; fields.len()];
        for rule in rules {
            for (index, field) in fields.iter().enumerate() {
                if places[index].is_none() {
                    places[index] = (0..columns.len())
                        .find(|place| rule(&columns[*place], &field.name) && !places.contains(&Some(*place)));
                }
            }
        }
        places
    }

    /// Changes `columns` to hold the fields. Gives those of them that are written, each with its `source`.
    pub fn fit(&mut self, columns: &mut Vec<Field>, fields: &[Field], within: &str) -> Result<Vec<Field>, Problem> {
        let places = self.pair(columns, fields);
        for (place, column) in columns.iter().enumerate() {
            if column.is_required && !places.contains(&Some(place)) {
                let cause =
                    format!("the table's column `{within}{}` is required, and the stream lacks it", column.name);
                return Err(Problem::new("", cause, "add it to the stream, or drop the column's NOT NULL"));
            }
        }
        let mut written = Vec::new();
        for (field, place) in fields.iter().zip(places) {
            let place = place.unwrap_or_else(|| {
                // The rows that are there have no value for it.
                let mut added = [Field { is_required: false, ..field.clone() }];
                self.number(&mut added);
                columns.extend(added);
                columns.len() - 1
            });
            written.push(self.fit_one(&mut columns[place], field, &format!("{within}{}", field.name))?);
        }
        Ok(written)
    }

    fn fit_one(&mut self, column: &mut Field, field: &Field, path: &str) -> Result<Field, Problem> {
        if column.is_required && !field.is_required && self.key_ids.contains(&column.id) {
            let cause = format!("`{path}` is one of the table's identifier fields, and may be null in the stream");
            return Err(Problem::new("", cause, "make the stream's field NOT NULL"));
        }
        column.is_required &= field.is_required;
        let is_same_kind = discriminant(&column.kind) == discriminant(&field.kind);
        let mut children = Vec::new();
        if let Some(columns) = column.kind.children_mut().filter(|_| is_same_kind) {
            children = self.fit(columns, field.kind.children(), &format!("{path}."))?;
        } else if column.kind.promotes_to(&field.kind) {
            column.kind = field.kind.clone();
        } else if !field.kind.promotes_to(&column.kind) {
            let cause = format!("`{path}` is {} in the stream, and {} in the table", field.kind, column.kind);
            return Err(Problem::new("", cause, "cast it in a pipeline, or drop the table's column"));
        }
        let kind = match &column.kind {
            Type::Struct(_) => Type::Struct(children),
            Type::List(_) => Type::List(children),
            Type::Map(_) => Type::Map(children),
            primitive => primitive.clone(),
        };
        let source = Some(field.name.clone());
        Ok(Field { id: column.id, source, ..Field::new(&column.name, kind, column.is_required) })
    }
}

#[cfg(test)]
mod tests {
    use super::super::stream_types::row;
    use super::super::types::{read_fields, struct_json};
    use super::*;

    fn table(fields: &[(&str, &str)]) -> (Evolution, Vec<Field>) {
        let mut evolution = Evolution { last_column_id: 0, key_ids: vec![1], former_names: Vec::new() };
        let mut columns = row(fields).fields;
        evolution.number(&mut columns);
        add_names(&columns, &mut evolution.former_names);
        (evolution, columns)
    }

    #[test]
    fn columns_keep_their_ids_through_new_names_and_wider_types() {
        let nested = "ARRAY<ROW<`a` FLOAT NOT NULL>>";
        let (mut evolution, mut columns) =
            table(&[("id", "INT NOT NULL"), ("old", "BIGINT"), ("list", nested), ("unused", "DATE")]);
        columns[1].name = "renamed".into();
        let wider = "ARRAY<ROW<`b` DATE NOT NULL, `a` DOUBLE>>";
        let stream = row(&[("new", "INT NOT NULL"), ("list", wider), ("old", "INT"), ("ID", "BIGINT NOT NULL")]);
        let written = evolution.fit(&mut columns, &stream.fields, "").map_err(|problem| problem.cause).unwrap();

        let shown = |field: &Field| format!("{} {} {} {}", field.id, field.name, field.kind, field.is_required);
        let expected = ["7 new int false", "3 list list false", "2 renamed long false", "1 id long true"];
        assert_eq!(written.iter().map(shown).collect::<Vec<_>>(), expected);
        let inner = columns[2].kind.children()[0].kind.children();
        assert_eq!(inner.iter().map(shown).collect::<Vec<_>>(), ["6 a double false", "8 b date false"]);
        assert_eq!(read_fields(&struct_json(&columns)).as_ref(), Some(&columns));
    }

    #[test]
    fn what_the_table_cannot_hold_is_named() {
        let id = ("id", "INT NOT NULL");
        for (stream, cause) in [
            (vec![("id", "INT")], "`id` is one of the table's identifier fields"),
            (vec![("n", "INT")], "the table's column `id` is required"),
            (vec![id, ("r", "ROW<`d` DECIMAL(9, 3)>")], "`r.d` is decimal(9, 3) in the stream, and decimal(9, 2)"),
            (vec![id, ("r", "ARRAY<INT>")], "`r` is list in the stream, and struct in the table"),
        ] {
            let (mut evolution, mut columns) = table(&[id, ("r", "ROW<`d` DECIMAL(9, 2)>")]);
            let problem = evolution.fit(&mut columns, &row(&stream).fields, "").err().unwrap();
            assert!(problem.cause.starts_with(cause), "{}", problem.cause);
        }
    }
}
