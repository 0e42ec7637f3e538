//! Connected resources: linking to one, and showing the link.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::{Choice, Connection, Owner, Reply, Scope};
use utoipa::ToSchema;

use stepwell_base::{Error, Result};
use stepwell_record::About;
use stepwell_resources::{Attribute, Definition, Facts, check_limits, set_attributes};
use stepwell_tokens::Caller;

use crate::cache::Query;
use crate::choices::{Choices, lacks, refusal};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewLink {
    project: String,
    /// With it, the link is the asset's, or with `file` too that file's.
    asset: Option<String>,
    file: Option<String>,
    /// The `value` of a discovered resource, or its label if that is unique.
    value: Option<String>,
    /// For a connector that has no `discover`: the attributes to store, which its `validate` then checks.
    #[serde(default)]
    #[schema(value_type = Object)]
    metadata_attributes: Map<String, Value>,
    /// What the `${params.x}` of its `discover` read.
    #[serde(default)]
    #[schema(value_type = Object)]
    params: Map<String, Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    pub connector_id: String,
    pub connector_name: String,
    pub connected_resource_name: Option<String>,
    pub display_name: Option<String>,
    pub display_id: Option<String>,
    pub deep_link_url: Option<String>,
    /// Present if it was asked for and the connector has a `validate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid: Option<bool>,
}

fn connection_of(connector: &Definition, owner: Owner) -> Option<&Connection> {
    connector.plan.connector.connections.iter().find(|connection| connection.owner == Some(owner))
}

fn link_of(connector: &Definition, connection: &Connection, record: &Value) -> Link {
    let display = connection.display.as_ref();
    let (display_id, deep_link_url) =
        display.map(|display| display.render(Scope::new(record, &Value::Null))).unwrap_or_default();
    Link {
        connector_id: connector.id.clone(),
        connector_name: connector.name.clone(),
        connected_resource_name: display.and_then(|display| display.resource_name.clone()),
        display_name: display.and_then(|display| display.id_name.clone()),
        display_id,
        deep_link_url,
        valid: None,
    }
}

/// Stores the attributes, and notes them as the connector's link in place of any earlier one.
fn put_link(facts: &mut Facts, connector_id: &str, attributes: Option<&Facts>) -> Result<()> {
    for name in facts.links.shift_remove(connector_id).unwrap_or_default() {
        facts.attributes.shift_remove(&name);
    }
    if let Some(new) = attributes {
        facts.links.insert(connector_id.to_owned(), new.attributes.keys().cloned().collect());
        facts.attributes.extend(new.attributes.clone());
    }
    check_limits(facts)
}

impl Choices {
    /// Why the connector's `validate` turns the record down, if it does. `Err` means that it could not tell.
    async fn objection(&self, query: Query<'_>, connection: &Connection, record: Value) -> Result<Option<String>> {
        let Some(validate) = &connection.validate else { return Ok(None) };
        let _permit = self.query_permits.acquire().await;
        let answer = self.query_job(query, validate.trigger_index, record).ask(None).await;
        let status = answer.head.as_ref().map(|(status, _)| *status);
        match (status, answer.result) {
            (Some(status), _) if validate.status_codes.contains(&status) => Ok(None),
            (_, Ok(())) if validate.status_codes.is_empty() => Ok(None),
            (None | Some(401 | 403 | 429 | 500..), Err(failure)) => Err(refusal(query.connector, failure)),
            (_, Err(failure)) => Ok(Some(failure.message)),
            (status, Ok(())) => Ok(Some(format!(
                "it answered {}, which is not in `successCriteria.statusCodes`",
                status.unwrap_or_default()
            ))),
        }
    }

    pub async fn link(&self, connector: String, new: NewLink, caller: Caller) -> Result<Link> {
        let about = About { project: Some(new.project), asset: new.asset, file: new.file };
        let (connector, mut rows) = self.look_up(connector, about.clone()).await?;
        let connection =
            connection_of(&connector, rows.owner()).ok_or_else(|| lacks(&connector, rows.owner().name(), ""))?;
        let mut chosen = Facts::default();
        let query = Query { connector: &connector, caller: &caller, purpose: "link" };
        match (connection.discover.as_ref().filter(|discover| discover.reply == Reply::Choices), new.value) {
            (Some(discover), Some(value)) if new.metadata_attributes.is_empty() => {
                let choices = self.choices(query, discover, rows.record(), new.params).await?;
                for write in pick(choices, &value)?.attributes {
                    chosen.attributes.insert(write.name, Attribute::by_user(write.value, write.value_type.name()));
                }
            }
            (None, None) if !new.metadata_attributes.is_empty() => {
                set_attributes(&mut chosen, &new.metadata_attributes)?
            }
            (Some(_), _) => {
                return Err(Error::invalid(
                    "give the `value` of a resource that the connector discovers, and no attributes",
                ));
            }
            (None, _) => {
                return Err(Error::invalid(
                    "this connector discovers nothing, so give the link's `metadataAttributes` and no `value`",
                ));
            }
        }
        put_link(rows.facts()?, &connector.id, Some(&chosen))?;
        if let Some(objection) = self.objection(query, connection, rows.record()).await? {
            return Err(Error::invalid(format!(
                "nothing was linked, as `validate` turned the resource down: {objection}"
            )));
        }
        self.store_link(&connector, about, Some(chosen)).await?;
        Ok(link_of(&connector, connection, &rows.record()))
    }

    /// Removes the attributes that the link stored.
    pub async fn unlink(&self, connector: String, about: About) -> Result<()> {
        let (connector, mut rows) = self.look_up(connector, about.clone()).await?;
        if !rows.facts()?.links.contains_key(&connector.id) {
            return Err(Error::not_found("link to", &connector.name));
        }
        self.store_link(&connector, about, None).await
    }

    async fn store_link(&self, connector: &Definition, about: About, chosen: Option<Facts>) -> Result<()> {
        let connector_id = connector.id.clone();
        self.record.update_facts(about, move |facts| put_link(facts, &connector_id, chosen.as_ref())).await.map(drop)
    }

    /// The links that were made here, and those whose attributes someone has set by hand.
    pub async fn links(&self, about: About, validate: bool, caller: Caller) -> Result<Vec<Link>> {
        let (definitions, mut rows) =
            self.registry.write(move |write| Ok((write.definitions.clone(), about.find(write.sql)?))).await?;
        let owner = rows.owner();
        let record = rows.record();
        let mut links = Vec::new();
        let made = &rows.facts()?.links;
        for connector in definitions.connectors.values().filter(|connector| connector.plan.flaw.is_none()) {
            let Some(connection) = connection_of(connector, owner) else { continue };
            let mut link = link_of(connector, connection, &record);
            if made.contains_key(&connector.id) || link.display_id.is_some() {
                if validate && connection.validate.is_some() && connector.plan.connector.enabled {
                    let query = Query { connector, caller: &caller, purpose: "validate" };
                    let key = record.to_string();
                    let ask = self.objection(query, connection, record.clone());
                    link.valid =
                        Some(self.cached_objections.get(query, &key, !query.is_readers(), ask).await?.is_none());
                }
                links.push(link);
            }
        }
        Ok(links)
    }
}

fn pick(mut choices: Vec<Choice>, wanted: &str) -> Result<Choice> {
    let labelled: Vec<usize> = (0..choices.len()).filter(|index| choices[*index].label == wanted).collect();
    let index = choices
        .iter()
        .position(|choice| choice.value == wanted)
        .or(labelled.first().copied().filter(|_| labelled.len() == 1));
    let index = index.ok_or_else(|| {
        let values = choices.iter().map(|choice| choice.value.as_str());
        let nearest = stepwell_config::source::nearest(wanted, values.clone())
            .map(|nearest| format!("did you mean `{nearest}`?"));
        let hint =
            nearest.unwrap_or_else(|| format!("its values are: {}", values.take(20).collect::<Vec<_>>().join(", ")));
        Error::invalid(format!("the connector does not discover `{wanted:.200}`; {hint}"))
    })?;
    Ok(choices.swap_remove(index))
}
