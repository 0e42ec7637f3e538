//! Lists the tables that can be followed, with a type for each column that holds all its values.

use mysql_wire::{quoted_bytes, quoted_text};
use serde_json::Map;
use stepwell_sdk::source::{Discovered, Resource};
use stepwell_sdk::{Result, StreamField, log};

use crate::schema::{BINARY, Column, Details, Kind, describe};
use crate::server::Server;

const PAGE: usize = 100;
const MAX_DECIMAL_DIGITS: u32 = 38;

/// `scanned` are the database and the table to keep to. `after` is the last table of the page before.
pub fn page(server: &mut Server, scanned: &[Option<String>; 2], after: Option<&str>) -> Result<Discovered> {
    let place = "CAST(CONCAT(TABLE_SCHEMA, '/', TABLE_NAME) AS BINARY)";
    let mut condition = format!("{place} > {}", quoted_bytes(after.unwrap_or_default().as_bytes()));
    for (column, name) in ["TABLE_SCHEMA", "TABLE_NAME"].iter().zip(scanned) {
        if let Some(name) = name {
            condition += &format!(" AND {column} = {}", quoted_text(name));
        }
    }
    let tables = server.query(&format!(
        "SELECT TABLE_SCHEMA, TABLE_NAME FROM information_schema.TABLES WHERE {condition} AND TABLE_TYPE = 'BASE TABLE' \
         AND TABLE_SCHEMA NOT IN ('mysql', 'sys', 'performance_schema') ORDER BY {place} LIMIT {PAGE}"
    ))?;
    let mut page = Discovered::default();
    for row in &tables.rows {
        let [Some(database), Some(table)] = &row[..] else { continue };
        page.next = (tables.rows.len() == PAGE).then(|| format!("{database}/{table}"));
        let Some(described) = describe(server, database, table)? else { continue };
        let Some(key) = described.keys.first() else {
            log::warn(format!("{database}.{table} is left out, since it has no primary key"));
            continue;
        };
        let mut resource = Resource { is_change_stream: true, ..Resource::default() };
        let specifier = [("database-name", database), ("table-name", table)];
        resource.specifier = Map::from_iter(specifier.map(|(name, value)| (name.to_owned(), value.as_str().into())));
        for (index, (column, details)) in described.shape.columns.iter().zip(&described.details).enumerate() {
            let data_type = type_of(column, details) + if key.contains(&index) { " NOT NULL" } else { "" };
            resource.fields.push(StreamField { name: column.name.clone(), data_type });
        }
        resource.primary_key = key.iter().map(|index| described.shape.columns[*index].name.clone()).collect();
        page.resources.push(resource);
    }
    Ok(page)
}

fn type_of(column: &Column, Details { precision, scale, .. }: &Details) -> String {
    let name = match (column.kind, column.is_unsigned) {
        (Kind::Integer(1), false) => "TINYINT",
        (Kind::Integer(1), true) | (Kind::Integer(2), false) => "SMALLINT",
        (Kind::Integer(2 | 3) | Kind::Year, _) | (Kind::Integer(4), false) => "INT",
        (Kind::Bit, _) if *precision == 1 => "BOOLEAN",
        (Kind::Bit, _) if *precision < 64 => "BIGINT",
        (Kind::Integer(8), true) | (Kind::Bit, _) => "DECIMAL(20, 0)",
        (Kind::Integer(_), _) => "BIGINT",
        (Kind::Decimal, _) if *precision <= MAX_DECIMAL_DIGITS => return format!("DECIMAL({precision}, {scale})"),
        (Kind::Float, _) => "FLOAT",
        (Kind::Double, _) => "DOUBLE",
        (Kind::Date, _) => "DATE",
        (Kind::Datetime, _) => return format!("TIMESTAMP({scale})"),
        (Kind::Timestamp, _) => return format!("TIMESTAMP_LTZ({scale})"),
        (Kind::String, _) if column.charset == BINARY => "BYTES",
        (Kind::Geometry, _) => "BYTES",
        (Kind::Vector, _) => "ARRAY<FLOAT>",
        // A TIME too, since it runs from -838 to 838 hours.
        _ => "STRING",
    };
    name.to_owned()
}
