//! Finds the tables that could be followed, with a stream's fields for each.

use postgres_wire::quoted_text;
use serde::Deserialize;
use stepwell_sdk::source::{Discovered, Resource};
use stepwell_sdk::{Result, StreamField, log};

use crate::catalog;
use crate::server::{Server, select};
use crate::types::Types;

const PAGE: usize = 200;

#[derive(Deserialize)]
struct Name {
    schema: String,
    table: String,
}

/// `wanted` is a schema and a table, if they are given. `next` is how many tables the earlier pages had.
pub fn page(server: &Server, wanted: &[Option<String>; 2], next: Option<&str>) -> Result<Discovered> {
    let (client, skipped) = (&mut server.connect()?, next.and_then(|text| text.parse().ok()).unwrap_or(0));
    let mut filter = String::new();
    for (column, name) in ["nspname", "relname"].into_iter().zip(wanted) {
        filter.extend(name.as_ref().map(|name| format!(" AND {column} = {}", quoted_text(name))));
    }
    let query = format!(
        "SELECT nspname AS schema, relname AS table FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
         WHERE relkind IN ('r', 'p') AND relpersistence = 'p' AND NOT relispartition
           AND nspname NOT IN ('pg_catalog', 'information_schema') {filter} ORDER BY 1, 2 LIMIT {PAGE} OFFSET {skipped}"
    );
    let names: Vec<Name> = select(client, &query)?;
    let trees = catalog::load(client, &names.iter().map(|name| (&*name.schema, &*name.table)).collect::<Vec<_>>(), "")?;

    let (mut resources, mut keyless, mut types) = (Vec::new(), Vec::new(), Types::default());
    for (name, tree) in names.iter().zip(&trees) {
        let Some(root) = tree.as_ref().map(|tree| tree.root()) else { continue };
        let Some(key) = root.keys.iter().find(|key| key.is_identity).or(root.keys.first()) else {
            keyless.push(&*root.name);
            continue;
        };
        let mut fields = Vec::new();
        for column in root.columns.iter().filter(|column| !column.is_generated) {
            let kind = types.get(client, column.type_oid)?;
            // Only the key is NOT NULL, so that a column that loses its constraint stops nothing.
            let data_type =
                match (key.columns.contains(&column.name), kind.stream_type(column.modifier, column.dimensions)) {
                    (true, _) if kind.element.is_some() => "STRING NOT NULL".into(),
                    (true, data_type) => data_type + " NOT NULL",
                    (false, data_type) => data_type,
                };
            fields.push(StreamField { name: column.name.clone(), data_type });
        }
        let specifier =
            [("database-name", &server.database), ("schema-name", &name.schema), ("table-name", &name.table)];
        let specifier = specifier.into_iter().map(|(key, value)| (key.to_owned(), value.as_str().into())).collect();
        resources.push(Resource { specifier, fields, primary_key: key.columns.clone(), is_change_stream: true });
    }
    if !keyless.is_empty() {
        log::warn(format!("the scan leaves out tables that have no primary key: {:.2000}", keyless.join(", ")));
    }
    Ok(Discovered { resources, next: (names.len() == PAGE).then(|| (skipped + PAGE).to_string()) })
}
