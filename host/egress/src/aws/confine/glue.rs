//! Keeps calls to Glue's Data Catalog inside one database.
//!
//! A grant is a database's name, in the role's own catalog, or its ARN, which also names the catalog. Only the parts of a
//! request that Glue reads as names are checked. Columns and parameters are the user's data.

use serde_json::Value;
use stepwell_contract::{Destination, Grants, Result};

use super::refusal::closed;

/// In the name of an operation on the catalog. Those on jobs, crawlers and the like are treated as any other service's.
const CATALOG_WORDS: [&str; 6] = ["catalog", "database", "table", "partition", "function", "columnstatistics"];

/// Those that act inside the database of their `DatabaseName`.
const TABLE_OPERATIONS: [&str; 18] = [
    "GetTable",
    "GetTables",
    "CreateTable",
    "UpdateTable",
    "DeleteTable",
    "BatchDeleteTable",
    "GetTableVersion",
    "GetTableVersions",
    "DeleteTableVersion",
    "BatchDeleteTableVersion",
    "GetPartition",
    "GetPartitions",
    "BatchGetPartition",
    "CreatePartition",
    "BatchCreatePartition",
    "UpdatePartition",
    "DeletePartition",
    "BatchDeletePartition",
];

/// Members that lead to another database or catalog, or that let others in.
const WAYS_OUT: [&str; 7] = [
    "TargetTable",
    "TargetDatabase",
    "FederatedTable",
    "FederatedDatabase",
    "ViewDefinition",
    "ResourceShareType",
    "CreateTableDefaultPermissions",
];

/// A service goes by the header or by `Action`, so either counts.
pub(super) fn is_on_catalog(target: Option<&str>, outside_json: &[(String, String)]) -> bool {
    let actions = outside_json.iter().filter(|(name, _)| name.eq_ignore_ascii_case("action"));
    let mut operations = actions.map(|(_, action)| action.as_str()).chain(target).map(str::to_ascii_lowercase);
    operations.any(|operation| CATALOG_WORDS.iter().any(|word| operation.contains(word)))
}

fn members<'a>(object: &'a Value, name: &'a str) -> impl Iterator<Item = &'a Value> {
    let all = object.as_object().into_iter().flatten();
    all.filter(move |(key, value)| key.eq_ignore_ascii_case(name) && !value.is_null()).map(|(_, value)| value)
}

/// The catalog and the database in a grant.
fn parts(grant: &str) -> (Option<&str>, &str) {
    let in_arn = grant.strip_prefix("arn:").and_then(|rest| rest.split_once(":database/"));
    in_arn.map_or((None, grant), |(before, database)| (before.rsplit(':').next(), database))
}

/// The name of the grant that covers `database`, in the catalog that `object` names.
fn require<'a>(object: &Value, database: &Value, grants: &'a Grants) -> Result<&'a str> {
    let glue = Destination::Aws("glue".into());
    let catalogs: Vec<&Value> = members(object, "CatalogId").collect();
    for grant in grants.granted.iter().filter(|grant| grant.destination == glue) {
        let (own_catalog, own_database) = parts(&grant.name);
        let is_own_catalog = match own_catalog {
            Some(own) => object["CatalogId"] == own && catalogs.len() == 1,
            None => catalogs.is_empty(),
        };
        if is_own_catalog && database == own_database {
            return Ok(&grant.name);
        }
    }
    let database = database.as_str().unwrap_or_default();
    let wanted = match catalogs.first().and_then(|catalog| catalog.as_str()) {
        Some(catalog) => format!("arn:aws:glue:REGION:{catalog:.100}:database/{database:.255}"),
        None => format!("{database:.255}"),
    };
    Err(grants.denial(&glue, &wanted))
}

/// The name of the grant that covers the call. Absent if the operation cannot be kept to one database.
pub(super) fn granted_database<'a>(operation: &str, body: &Value, grants: &'a Grants) -> Result<Option<&'a str>> {
    let inputs: Vec<&Value> = members(body, "TableInput").chain(members(body, "DatabaseInput")).collect();
    for object in inputs.into_iter().chain([body]) {
        if let Some(name) = WAYS_OUT.iter().find(|name| members(object, name).next().is_some()) {
            return Err(closed(format!("`{name}` leads out of the database that the config names; leave it out")));
        }
    }
    let of_input = members(body, "DatabaseInput").flat_map(|input| members(input, "Name"));
    let databases: Vec<&Value> = match operation {
        "GetDatabase" | "CreateDatabase" | "UpdateDatabase" | "DeleteDatabase" => {
            members(body, "Name").chain(of_input).collect()
        }
        _ if TABLE_OPERATIONS.contains(&operation) => members(body, "DatabaseName").collect(),
        _ => Vec::new(),
    };
    let mut granted = None;
    for database in databases {
        granted = Some(require(body, database, grants)?);
    }
    Ok(granted)
}

/// For the operations that are not on the catalog, some of which name a table all the same.
pub(super) fn refuse_other_databases(value: &Value, grants: &Grants) -> Result<()> {
    for database in members(value, "DatabaseName") {
        require(value, database, grants)?;
    }
    let items = value.as_array().into_iter().flatten();
    for inner in items.chain(value.as_object().into_iter().flat_map(|object| object.values())) {
        refuse_other_databases(inner, grants)?;
    }
    Ok(())
}
