//! Iceberg's REST catalog. The host logs in, and takes any credentials out of the answers.

use std::collections::HashMap;

use serde_json::value::RawValue;
use stepwell_sdk::Problem;
use stepwell_sdk::http::{Request, Response, encode, join};
use stepwell_sdk::prelude::*;

use super::{Catalog, NewTable, Update};
use crate::table::{Table, schema_json};
use crate::warehouse::{Warehouse, read_whole};

/// The unit separator, as it stands in a URL.
const SEPARATOR: &str = "%1F";

pub struct Rest {
    uri: String,
    warehouse: String,
    namespace: Vec<String>,
    table: String,
    /// The URL of the namespaces, and what stands between a namespace's levels, once the catalog has said.
    routes: Option<(String, String)>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Configuration {
    defaults: HashMap<String, String>,
    overrides: HashMap<String, String>,
}

#[derive(Deserialize)]
struct Loaded<'a> {
    #[serde(borrow)]
    metadata: &'a RawValue,
}

/// Fails unless its status is 2xx. `action` is what it was for.
fn accepted(response: Response, action: &str) -> Result<Response> {
    if response.is_success() {
        return Ok(response);
    }
    let status = response.status();
    let answer: Value = response.json().unwrap_or_default();
    let said = answer["error"]["message"].as_str().map(|said| format!(" ({said:.500})")).unwrap_or_default();
    let Err(failure) = response.error_for_status() else { return Err(Failure::invalid_config(action)) };
    let fix = match status {
        401 | 419 => "check `token` or `credential`".to_owned(),
        403 => format!("grant its principal the privilege to {action}"),
        300..=399 | 404 => "check `uri` and `rest.warehouse`".to_owned(),
        _ => "see the catalog's log".to_owned(),
    };
    Err(Failure { message: format!("the catalog answered {status} when asked to {action}{said}; {fix}"), ..failure })
}

fn not_a_catalog(_: impl Sized) -> Failure {
    Failure::invalid_config("the answer is not that of an Iceberg REST catalog; check `uri`")
}

impl Rest {
    pub fn new(uri: &str, warehouse: &str, database: &str, table: &str) -> Result<Self, Problem> {
        let namespace: Vec<String> = database.split('.').map(str::to_owned).collect();
        if namespace.iter().any(|level| level.is_empty() || level.contains(char::is_control)) {
            let fix = "write its levels with a dot between them, such as sales.eu";
            return Err(Problem::new("catalog-database", "this is not a namespace", fix));
        } else if matches!(table, "" | "." | "..") {
            return Err(Problem::new("catalog-table", "this is not a table's name", "use another"));
        }
        Ok(Self { uri: uri.into(), warehouse: warehouse.into(), namespace, table: table.into(), routes: None })
    }

    fn routes(&mut self) -> Result<(String, String)> {
        if let Some(routes) = &self.routes {
            return Ok(routes.clone());
        }
        let url = join(&self.uri, &format!("v1/config?warehouse={}", encode(&self.warehouse)));
        let answer = accepted(Request::new("GET", &url).send()?, "give its configuration")?;
        let Configuration { defaults, overrides } = answer.json().map_err(not_a_catalog)?;
        let setting = |name: &str| overrides.get(name).or(defaults.get(name)).filter(|text| !text.is_empty());
        // Both are sent as they stand in a URL.
        let prefix = setting("prefix").map(|prefix| format!("{}/", prefix.trim_matches('/'))).unwrap_or_default();
        let separator = setting("namespace-separator").map_or(SEPARATOR, String::as_str);
        Ok(self.routes.insert((format!("v1/{prefix}namespaces"), separator.to_owned())).clone())
    }

    /// Of something within the namespace.
    fn url(&mut self, within: &str) -> Result<String> {
        let (namespaces, separator) = self.routes()?;
        let levels: Vec<String> = self.namespace.iter().map(|level| encode(level)).collect();
        Ok(join(&self.uri, &format!("{namespaces}/{}{within}", levels.join(&separator))))
    }

    fn create_namespace(&mut self) -> Result<()> {
        let namespaces = self.routes()?.0;
        let url = join(&self.uri, &namespaces);
        for depth in 1..=self.namespace.len() {
            let response = Request::new("POST", &url).json(&json!({ "namespace": self.namespace[..depth] }))?.send()?;
            // It may have no right to a parent that is there already.
            if response.status() != 409 && depth == self.namespace.len() {
                accepted(response, "create the namespace")?;
            }
        }
        Ok(())
    }
}

impl Catalog for Rest {
    fn load(&mut self, _: &Warehouse) -> Result<Option<Table>> {
        let url = self.url(&format!("/tables/{}?snapshots=refs", encode(&self.table)))?;
        let response = Request::new("GET", &url).send()?;
        if response.status() == 404 {
            return Ok(None);
        }
        let body = accepted(response, "load the table")?.body();
        let body = read_whole(&body, body.size().unwrap_or_default(), "the table's metadata")?;
        let Loaded { metadata } = serde_json::from_slice(&body).map_err(not_a_catalog)?;
        Table::parse(metadata.get().as_bytes()).map(Some)
    }

    fn create(&mut self, table: &NewTable, _: &mut Warehouse) -> Result<()> {
        if !self.has_database()? {
            self.create_namespace()?;
        }
        let mut properties = NewTable::properties();
        properties["format-version"] = "2".into();
        let body = json!({
            "name": self.table,
            "schema": schema_json(0, &table.columns, &table.key_ids),
            "partition-spec": { "spec-id": 0, "fields": table.spec },
            "stage-create": false,
            "properties": properties,
        });
        let response = Request::new("POST", &self.url("/tables")?).json(&body)?.send()?;
        if response.status() == 409 { Ok(()) } else { accepted(response, "create the table").map(drop) }
    }

    fn commit(&mut self, table: &Table, update: &Update, _: &mut Warehouse) -> Result<bool> {
        let same_table = json!({ "type": "assert-table-uuid", "uuid": table.table_uuid });
        let (requirements, updates) = match update {
            Update::Schema { schema, last_column_id, .. } => (
                json!([
                    same_table,
                    { "type": "assert-current-schema-id", "current-schema-id": table.current_schema_id },
                    { "type": "assert-last-assigned-field-id", "last-assigned-field-id": table.last_column_id },
                ]),
                json!([
                    { "action": "add-schema", "schema": schema, "last-column-id": last_column_id },
                    { "action": "set-current-schema", "schema-id": -1 },
                ]),
            ),
            Update::Snapshot { snapshot, property, value } => {
                let parent = table.current.as_ref().map(|current| current.snapshot_id);
                let mut main = table.main_at(&snapshot["snapshot-id"]);
                main["action"] = "set-snapshot-ref".into();
                main["ref-name"] = "main".into();
                (
                    json!([same_table, { "type": "assert-ref-snapshot-id", "ref": "main", "snapshot-id": parent }]),
                    json!([
                        { "action": "add-snapshot", "snapshot": snapshot },
                        main,
                        { "action": "set-properties", "updates": { property: value } },
                    ]),
                )
            }
        };
        let identifier = json!({ "namespace": self.namespace, "name": self.table });
        let body = json!({ "identifier": identifier, "requirements": requirements, "updates": updates });
        let url = self.url(&format!("/tables/{}", encode(&self.table)))?;
        let response = Request::new("POST", &url).json(&body)?.send()?;
        if response.status() == 409 { Ok(false) } else { accepted(response, "write to the table").map(|_| true) }
    }

    fn has_database(&mut self) -> Result<bool> {
        let response = Request::new("GET", &self.url("")?).send()?;
        if response.status() == 404 { Ok(false) } else { accepted(response, "read the namespace").map(|_| true) }
    }
}
