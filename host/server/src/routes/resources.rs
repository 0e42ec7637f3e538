//! Resources one at a time, in SDMA's field names. Each body becomes a document, and is saved as `apply` saves it.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::ResourceKind;
use stepwell_service::{Error, Metadata, Resource, Saving, Service, Undelivered};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::collection::collection;
use super::shared::Routes;
use crate::App;
use crate::answer::Answer;
use crate::extract::{Body, Path};

pub fn routes() -> Routes {
    let kinds = [projects::routes(), templates::routes(), connectors::routes(), secrets::routes()];
    kinds.into_iter().fold(Routes::new().routes(routes!(update_project)), Routes::merge)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Common {
    version: i64,
    description: Option<String>,
    created_at: String,
    updated_at: String,
}

impl From<&Resource> for Common {
    fn from(resource: &Resource) -> Self {
        let description = resource.described["description"].as_str().map(str::to_owned);
        Self {
            version: resource.version,
            description,
            created_at: resource.created_at.clone(),
            updated_at: resource.updated_at.clone(),
        }
    }
}

fn names(list: &Value) -> Option<Vec<String>> {
    serde_json::from_value(list.clone()).ok()
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewProject {
    project_name: String,
    description: Option<String>,
    /// Without it, any template.
    permitted_template_ids: Option<Vec<String>>,
    #[schema(value_type = Option<Object>)]
    metadata_attributes: Option<Map<String, Value>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Project {
    project_id: String,
    project_name: String,
    permitted_template_ids: Option<Vec<String>>,
    #[serde(flatten)]
    metadata: Metadata,
    #[serde(flatten)]
    common: Common,
}

impl From<Resource> for Project {
    fn from(resource: Resource) -> Self {
        let (common, permitted_template_ids) = (Common::from(&resource), names(&resource.spec["permittedTemplateIds"]));
        Self {
            project_id: resource.id,
            project_name: resource.name,
            permitted_template_ids,
            metadata: resource.metadata,
            common,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewTemplate {
    template_name: String,
    description: Option<String>,
    permitted_connector_ids: Option<Vec<String>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Template {
    template_id: String,
    template_name: String,
    permitted_connector_ids: Vec<String>,
    #[serde(flatten)]
    common: Common,
}

impl From<Resource> for Template {
    fn from(resource: Resource) -> Self {
        let (common, permitted_connector_ids) =
            (Common::from(&resource), names(&resource.spec["permittedConnectorIds"]).unwrap_or_default());
        Self { template_id: resource.id, template_name: resource.name, permitted_connector_ids, common }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewConnector {
    connector_name: String,
    description: Option<String>,
    /// `publish`, `derive` or `bidirectional`.
    direction: Option<String>,
    connector_type: Option<String>,
    enabled: Option<bool>,
    default: Option<bool>,
    #[schema(value_type = Option<Object>)]
    failure_policy: Option<Map<String, Value>>,
    #[schema(value_type = Object)]
    connector_config: Map<String, Value>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Connector {
    connector_id: String,
    connector_name: String,
    /// `READY`, `PAUSED`, `DISABLED` or `FAILURE_COUNT_EXCEEDED`.
    status: String,
    /// Events that came while a failure policy had it disabled, and that can be replayed.
    missed: i64,
    #[serde(flatten)]
    undelivered: Undelivered,
    /// What in its config most likely gives a wrong result, each with its fix. It runs all the same.
    warnings: Vec<String>,
    /// Each one's `times`, and when it is next due as `nextAt`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>, required = false)]
    schedules: Vec<Value>,
    /// Those of `problems` that are of a destination which is down, and which its runs wait for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>, required = false)]
    outages: Vec<Value>,
    direction: Option<String>,
    enabled: bool,
    default: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    failure_policy: Option<Value>,
    #[schema(value_type = Object)]
    connector_config: Value,
    #[serde(flatten)]
    common: Common,
}

impl From<Resource> for Connector {
    fn from(resource: Resource) -> Self {
        let (common, spec) = (Common::from(&resource), &resource.spec);
        let config = spec.get("connectorConfig").unwrap_or(spec);
        let setting = |key: &str| spec.get(key).unwrap_or(&config[key]);
        let (status, missed) = resource.state.unwrap_or_default();
        Self {
            direction: setting("direction").as_str().map(str::to_owned),
            enabled: *setting("enabled") != false,
            default: *setting("default") == true,
            failure_policy: Some(setting("failurePolicy").clone()).filter(Value::is_object),
            connector_config: config.clone(),
            schedules: resource.progress["schedules"].as_array().cloned().unwrap_or_default(),
            outages: resource.progress["outages"].as_array().cloned().unwrap_or_default(),
            connector_id: resource.id,
            connector_name: resource.name,
            status,
            missed,
            undelivered: resource.undelivered,
            warnings: resource.warnings,
            common,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewSecret {
    secret_name: String,
    description: Option<String>,
    /// It can never be read back. Without it, the value stays as it is.
    value: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Secret {
    secret_id: String,
    secret_name: String,
    has_value: bool,
    #[serde(flatten)]
    common: Common,
}

impl From<Resource> for Secret {
    fn from(resource: Resource) -> Self {
        Self {
            common: Common::from(&resource),
            secret_id: resource.id,
            secret_name: resource.name,
            has_value: resource.has_value,
        }
    }
}

async fn save(
    service: &std::sync::Arc<Service>,
    kind: ResourceKind,
    body: &impl Serialize,
    saving: Saving,
    is_strict: bool,
) -> Answer<Resource> {
    let name_key = format!("{}Name", kind.name());
    let mut document = json!({ "kind": kind, "metadata": {}, "spec_version": "v1", "spec": {} });
    let mut places = Vec::new();
    let Ok(Value::Object(fields)) = serde_json::to_value(body) else {
        return Err(Error::internal("a body is not an object").into());
    };
    for (key, value) in fields.into_iter().filter(|(_, value)| !value.is_null()) {
        let (part, name) = match key.as_str() {
            "description" => ("metadata", "description"),
            "value" => ("spec", "value_literal"),
            key if key == name_key => ("metadata", "name"),
            key => ("spec", key),
        };
        document[part][name] = value;
        places.push((format!("/documents/0/{part}/{name}"), key));
    }
    service.resources.save_document(document, saving, is_strict).await.map_err(|mut error| {
        for problem in &mut error.problems {
            let in_body =
                places.iter().find_map(|(place, key)| Some(format!("/{key}{}", problem.pointer.strip_prefix(place)?)));
            problem.pointer = in_body.unwrap_or_default();
        }
        error.into()
    })
}

collection!(
    projects,
    Project,
    Project,
    NewProject,
    "/v1/projects",
    "/v1/projects/{project}",
    "project",
    [list_projects, create_project, get_project, replace_project, delete_project]
);
collection!(
    templates,
    Template,
    Template,
    NewTemplate,
    "/v1/templates",
    "/v1/templates/{template}",
    "template",
    [list_templates, create_template, get_template, replace_template, delete_template]
);
collection!(
    connectors,
    Connector,
    Connector,
    NewConnector,
    "/v1/connectors",
    "/v1/connectors/{connector}",
    "connector",
    [list_connectors, create_connector, get_connector, replace_connector, delete_connector]
);
collection!(
    secrets,
    Secret,
    Secret,
    NewSecret,
    "/v1/secrets",
    "/v1/secrets/{secret}",
    "secret",
    [list_secrets, create_secret, get_secret, replace_secret, delete_secret]
);

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ProjectChanges {
    /// Merged in. Null removes an attribute.
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
}

/// Change a project's attributes
#[utoipa::path(patch, path = "/v1/projects/{project}", security(("bearer" = ["write"])), params(("project" = String, Path)),
    request_body = ProjectChanges, responses((status = 200, description = "Stored, with its `update` event", body = Project)))]
async fn update_project(
    State(service): App,
    Path(project): Path<String>,
    body: Body<ProjectChanges>,
) -> Answer<Json<Project>> {
    Ok(Json(service.record.update_project(project, body.value.metadata_attributes).await?.into()))
}
