//! Where a sink writes and what, as far as its settings tell.

use serde::de::DeserializeOwned;
use serde_json::Value;
use stepwell_sdk::{Problem, Settings, property};

use crate::record::Shape;
use crate::{Database, Kind};

const POSITIONS: &str = "stepwell_positions";

/// What a sink's properties say.
pub struct Place {
    pub hostname: String,
    pub user: Option<String>,
    pub database: String,
    /// PostgreSQL's schema, or MySQL's database.
    pub namespace: String,
    /// The default is the stream's name.
    pub table: Option<String>,
    pub auto_create: Option<String>,
}

/// A table's name.
pub struct TableName {
    pub namespace: String,
    pub table: String,
    /// Both, as SQL writes them.
    pub sql: String,
}

pub(crate) struct Field {
    pub name: String,
    pub kind: Kind,
    pub is_nullable: bool,
}

/// A table as the sink would create it.
pub(crate) struct Design {
    pub name: TableName,
    pub fields: Vec<Field>,
    pub shape: Shape,
}

pub(crate) struct Target {
    pub id: String,
    pub connection: String,
    pub stream: String,
    pub place: Place,
    /// Tells one table of positions from another.
    pub address: String,
    pub rows: Design,
    pub positions: Design,
    pub creates_tables: bool,
    pub sets_aside: bool,
}

impl Target {
    pub fn new<D: Database, P: DeserializeOwned>(settings: &Settings<P>, place: Place) -> Result<Self, Problem> {
        let stream = settings.mappings()?.pop().map(|mapping| mapping.stream).unwrap_or_default();
        let table = place.table.clone().unwrap_or_else(|| stream.clone());
        check_name::<D>(D::NAMESPACE.1, &place.namespace, "write another")?;
        // A file may be checked without its stream.
        if place.table.is_some() || !stream.is_empty() {
            check_name::<D>("table-name", &table, "set `table-name` to another")?;
        }
        if table == POSITIONS {
            return Err(Problem::new("table-name", "the sink keeps its positions in this table", "name another"));
        }
        let name = |table: &str| TableName {
            namespace: place.namespace.clone(),
            table: table.to_owned(),
            sql: format!("{}.{}", D::quoted_name(&place.namespace), D::quoted_name(table)),
        };
        let all: Value = serde_json::from_str(&settings.format).unwrap_or_default();
        let text = |property: &str| all[property].as_str().unwrap_or_default();
        Ok(Self {
            id: settings.id.clone(),
            connection: settings.name(),
            stream,
            address: [&place.hostname, text("port"), &place.database, &place.namespace].join("/"),
            rows: design_of::<D, P>(settings, name(&table))?,
            positions: positions(name(POSITIONS)),
            creates_tables: property::flag("auto-create", &place.auto_create, true)?,
            sets_aside: text("parse-error-policy").eq_ignore_ascii_case("IGNORE"),
            place,
        })
    }
}

fn check_name<D: Database>(property: &str, name: &str, fix: &str) -> Result<(), Problem> {
    let flaw = match name {
        "" => Some("is empty"),
        _ if name.contains('\0') => Some("has a NUL character"),
        _ => D::flaw_of_name(name),
    };
    match flaw {
        Some(flaw) => {
            Err(Problem::new(property, format!("the name `{:.100}` {flaw}", name.escape_debug().to_string()), fix))
        }
        None => Ok(()),
    }
}

fn design_of<D: Database, P: DeserializeOwned>(settings: &Settings<P>, name: TableName) -> Result<Design, Problem> {
    let (mut fields, mut key) = (Vec::new(), Vec::new());
    for field in settings.row_fields().unwrap_or_default() {
        check_name::<D>("", &field.name, "rename that field in a pipeline")?;
        let Some(kind) = Kind::parse(&field.data_type) else {
            let cause = format!("no column takes the field `{}`, a {:.100}", field.name, field.data_type);
            return Err(Problem::new("", cause, "leave it out of the connection's schema"));
        };
        fields.push(Field { name: field.name, kind, is_nullable: !field.data_type.ends_with(" NOT NULL") });
    }
    if !fields.is_empty() {
        let fix = "give the stream a `primary_key`, and keep its fields in the connection's schema";
        for part in settings.primary_key() {
            let lacking = || Problem::new("", format!("the sink finds rows by `{part}`, and is not given it"), fix);
            key.push(fields.iter().position(|field| field.name == part).ok_or_else(lacking)?);
        }
        if settings.is_change_stream && key.is_empty() {
            return Err(Problem::new("", "the sink cannot apply changes without a key", fix));
        }
    }
    let shape = Shape { fields: fields.len(), key, is_change_stream: settings.is_change_stream };
    Ok(Design { name, fields, shape })
}

/// Its rows are inserted, updated and deleted, as those of a change stream are.
fn positions(name: TableName) -> Design {
    let fields = [
        ("id", Kind::Text(Some(64))),
        ("connection_name", Kind::Text(None)),
        ("stream_name", Kind::Text(None)),
        ("next_offset", Kind::Integer(64)),
        ("skip_ahead", Kind::Boolean),
    ];
    let fields = Vec::from(fields.map(|(name, kind)| Field { name: name.to_owned(), kind, is_nullable: false }));
    Design { name, shape: Shape { fields: fields.len(), key: vec![0], is_change_stream: true }, fields }
}
