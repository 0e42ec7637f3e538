//! A field provider's distinct values, with type-ahead and cascading.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stepwell_config::{FieldProvider, Owner, ValueType, compare_numbers};
use stepwell_engine::Found;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;
use utoipa::{IntoParams, ToSchema};

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::About;
use stepwell_resources::Definition;
use stepwell_tokens::Caller;

use crate::answers::Combinations;
use crate::cache::Query;
use crate::choices::{Choices, refusal};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ProvidedField {
    /// The attribute that it offers values for.
    pub name: String,
    /// `project`, `asset`, `file` or `derivedFile`.
    #[schema(value_type = String)]
    pub resource: Owner,
    #[serde(rename = "type")]
    pub type_name: String,
    pub label: String,
    /// The fields whose chosen values narrow its own.
    pub depends_on: Vec<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ValueSearch {
    /// Only values that contain this, ignoring case and accents. Those that start with it come first.
    #[param(nullable = false)]
    search: Option<String>,
    /// A JSON object of the values chosen so far, by field. Those that this field does not depend on are ignored.
    #[param(nullable = false)]
    chosen: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100, nullable = false)]
    limit: Option<usize>,
    /// Read the source again, even if it was read in the last 30 seconds.
    #[param(nullable = false)]
    refresh: Option<bool>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FieldValues {
    /// Sorted, and of the field's type.
    pub items: Vec<Value>,
    /// How many there are before `limit`.
    pub total: usize,
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned).trim().nfc().collect()
}

/// `9` and `9.0` are one choice.
fn is_same(one: &Value, other: &Value) -> bool {
    one.as_number()
        .zip(other.as_number())
        .map_or_else(|| text_of(one) == text_of(other), |(one, other)| compare_numbers(one, other).is_eq())
}

fn folded(text: &str) -> String {
    text.nfd().filter(|each| !is_combining_mark(*each)).flat_map(char::to_lowercase).collect()
}

fn provider_of(connector: &Definition) -> Result<&FieldProvider> {
    connector.plan.connector.provider.as_ref().ok_or_else(|| {
        Error::invalid(format!(
            "`{}` is no field provider; one has `fieldMappings` and a table to read, and no triggers",
            connector.name
        ))
    })
}

impl Choices {
    pub async fn provided_fields(&self, connector: String) -> Result<Vec<ProvidedField>> {
        let (connector, _) = self.look_up(connector, About::default()).await?;
        let fields = &provider_of(&connector)?.fields;
        let view = |field: &stepwell_config::ProvidedField| ProvidedField {
            name: field.name.clone(),
            resource: field.owner,
            type_name: field.value_type.name().to_owned(),
            label: field.label.clone().unwrap_or_else(|| field.name.clone()),
            depends_on: field.depends_on.iter().map(|parent| fields[*parent].name.clone()).collect(),
        };
        Ok(fields.iter().map(view).collect())
    }

    pub async fn field_values(
        &self,
        connector: String,
        field: String,
        about: About,
        search: ValueSearch,
        caller: Caller,
    ) -> Result<FieldValues> {
        let limit = search.limit.unwrap_or(100);
        if !(1..=1000).contains(&limit) {
            return Err(Error::new(ErrorCode::InvalidRequest, "`limit` must be from 1 to 1000"));
        }
        let (connector, rows) = self.look_up(connector, about).await?;
        let provider = provider_of(&connector)?;
        let position = |name: &str| {
            let known = provider.fields.iter().map(|field| field.name.as_str());
            let unknown = || {
                Error::new(
                    ErrorCode::NotFound,
                    format!(
                        "`{}` has no field `{name:.100}`; {}",
                        connector.name,
                        stepwell_config::source::one_of(name, known)
                    ),
                )
            };
            provider.fields.iter().position(|field| field.name == name).ok_or_else(unknown)
        };
        let own = position(&field)?;
        let wanted: Vec<usize> = [own].into_iter().chain(provider.fields[own].depends_on.iter().copied()).collect();

        let chosen: BTreeMap<String, Value> = serde_json::from_str(search.chosen.as_deref().unwrap_or("{}"))
            .map_err(|_| Error::invalid("`chosen` must be a JSON object, such as {\"site\": \"HAM\"}"))?;
        let mut narrowing = Vec::new();
        for (name, value) in chosen {
            let other = position(&name)?;
            let typed = provider.fields[other]
                .value_type
                .coerce(&value, &name)
                .map_err(|failure| Error::invalid(failure.message))?;
            if let Some(index) = wanted.iter().skip(1).position(|parent| *parent == other) {
                narrowing.push((index + 1, typed));
            }
        }

        let record = rows.record();
        let key = format!("{own} {record}");
        let query = Query { connector: &connector, caller: &caller, purpose: "values" };
        let read = self.read_combinations(query, provider, &wanted, record);
        let combinations = self.cached_values.get(query, &key, search.refresh == Some(true), read).await?;
        let fits = |combination: &&Vec<Option<Value>>| {
            narrowing
                .iter()
                .all(|(index, value)| combination[*index].as_ref().is_some_and(|found| is_same(found, value)))
        };
        let typed = folded(search.search.as_deref().unwrap_or_default().trim());
        let mut values: Vec<(bool, String, String, &Value)> =
            (combinations.iter().filter(fits).filter_map(|combination| combination[0].as_ref()))
                .flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice))
                .filter_map(|value| {
                    let text = text_of(value);
                    let key = folded(&text);
                    key.contains(&typed).then(|| (!key.starts_with(&typed), key, text, value))
                })
                .collect();
        values.sort_by(|a, b| {
            let by_size = a.3.as_number().zip(b.3.as_number()).map(|(a, b)| compare_numbers(a, b));
            a.0.cmp(&b.0)
                .then(by_size.unwrap_or(std::cmp::Ordering::Equal))
                .then_with(|| (&a.1, &a.2).cmp(&(&b.1, &b.2)))
        });
        values.dedup_by(|a, b| is_same(a.3, b.3));
        Ok(FieldValues {
            total: values.len(),
            items: values.into_iter().take(limit).map(|(.., value)| value.clone()).collect(),
        })
    }

    async fn read_combinations(
        &self,
        query: Query<'_>,
        provider: &FieldProvider,
        wanted: &[usize],
        record: Value,
    ) -> Result<Combinations> {
        let fields: Vec<_> = wanted.iter().map(|position| &provider.fields[*position]).collect();
        let columns: Vec<_> =
            fields.iter().map(|field| stepwell_config::Column::new(&field.column, Some(field.value_type))).collect();
        let _permit = self.query_permits.acquire().await;
        let answer =
            self.query_job(query, provider.trigger_index, record).ask(Some(json!({ "fields": columns }))).await;
        let read = || {
            answer.result?;
            let found = Found::read(answer.response.as_deref())?;
            let combination = |record: &stepwell_engine::FoundRecord| {
                let typed = |(field, column): (&&stepwell_config::ProvidedField, &stepwell_config::Column)| {
                    let as_type: ValueType = field.value_type;
                    record.fields.get(&column.answer_name()).map(|value| as_type.coerce(value, &field.name)).transpose()
                };
                let values: Result<Vec<_>, _> = fields.iter().zip(&columns).map(typed).collect();
                values.map_err(|failure: stepwell_contract::Failure| {
                    failure.at(format_args!("{}, row {}", found.source, record.row))
                })
            };
            found.records.iter().map(combination).collect::<Result<Vec<_>, _>>()
        };
        read().map(Arc::new).map_err(|failure| refusal(query.connector, failure))
    }
}
