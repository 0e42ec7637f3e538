//! What sources and sinks share.

use std::cell::RefCell;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

pub use crate::source_bindings::stepwell::plugin::connection::{Problem, now_ms};
use crate::step::{Declared, examples, log_panics, schema_of};
use crate::{Failure, FailureKind, Result};

impl Problem {
    /// `property` is the one to point at, or empty.
    pub fn new(property: &str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { property: property.to_owned(), cause: cause.into(), fix: fix.into() }
    }
}

/// A field of the records that a connection moves.
#[derive(Deserialize, Serialize)]
pub struct StreamField {
    /// Its name.
    pub name: String,
    /// Its SQL type in one spelling, such as `STRING`, `INT NOT NULL` or `TIMESTAMP_LTZ(3)`.
    #[serde(rename = "type")]
    pub data_type: String,
}

/// What a source or a sink is opened with.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Settings<P> {
    /// A UUID that stays the same until the connection's state is reset.
    pub id: String,
    /// The connection's properties. Each is text.
    pub properties: P,
    /// Absent while a file is checked without its stream.
    pub fields: Option<Vec<StreamField>>,
    /// Its records are then `op`, `before` and `after`.
    pub is_change_stream: bool,
    /// All the properties as JSON, which is also the `format` that the host encodes by.
    #[serde(skip)]
    pub format: String,
    /// What was last stored.
    #[serde(skip)]
    pub state: Option<Vec<u8>>,
}

/// One of the streams that an instance serves.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mapping<P> {
    /// A UUID that is new when the mapping is added, and when the state is reset.
    pub id: String,
    /// The stream's name.
    pub stream: String,
    /// The connection's, with the mapping's `external_resource_specifier` laid over them.
    pub properties: P,
    /// Absent while a file is checked without its stream.
    pub fields: Option<Vec<StreamField>>,
    /// The same, or on a change stream those of `after`.
    pub row_fields: Option<Vec<StreamField>>,
    /// Its records are then `op`, `before` and `after`.
    pub is_change_stream: bool,
    /// The names of its fields. Empty if it has none.
    pub primary_key: Vec<String>,
    /// All its properties as JSON, which is also the `format` that the host decodes by.
    #[serde(skip)]
    pub format: String,
}

// `Settings` can be built and taken apart by plugins, so what 1.1 adds to it cannot be fields.
thread_local!(static GIVEN: RefCell<Value> = const { RefCell::new(Value::Null) });

fn parse<T: DeserializeOwned>(given: &Value) -> Result<T, Problem> {
    serde_path_to_error::deserialize(given).map_err(|error| {
        let path = error.path().to_string();
        let property = path.strip_prefix("properties.").unwrap_or_default();
        Problem::new(property, format!("the properties do not fit: {}", error.inner()), "correct them")
    })
}

impl<P: DeserializeOwned> Settings<P> {
    /// The connection's name.
    pub fn name(&self) -> String {
        GIVEN.with_borrow(|given| given["name"].as_str().unwrap_or_default().to_owned())
    }

    /// When the connection was last activated, in milliseconds since 1970. Absent unless it is opened to move records.
    pub fn activated_ms(&self) -> Option<u64> {
        GIVEN.with_borrow(|given| given["activatedMs"].as_u64())
    }

    /// The names of the fields of the stream's primary key.
    pub fn primary_key(&self) -> Vec<String> {
        GIVEN.with_borrow(|given| parse(&given["primaryKey"]).unwrap_or_default())
    }

    /// The `fields`, or on a change stream those of `after`.
    pub fn row_fields(&self) -> Option<Vec<StreamField>> {
        GIVEN.with_borrow(|given| parse(&given["rowFields"]).unwrap_or_default())
    }

    /// With [`Feature::SharedInstance`], each of the connection's streams. Otherwise the instance's own.
    pub fn mappings(&self) -> Result<Vec<Mapping<P>>, Problem> {
        let mapping = |given: &Value| Ok(Mapping { format: given["properties"].to_string(), ..parse(given)? });
        GIVEN.with_borrow(|given| given["mappings"].as_array().into_iter().flatten().map(mapping).collect())
    }

    /// With [`Feature::Splits`], the id and the spec of the instance's split. Absent in the one that plans them.
    pub fn split(&self) -> Option<(String, Value)> {
        GIVEN.with_borrow(|given| Some((given["split"]["id"].as_str()?.to_owned(), given["split"]["spec"].clone())))
    }
}

/// What a source or a sink can do beyond moving records. The host calls the methods of those that it lists.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Feature {
    /// One instance of the source serves all of a connection's streams.
    SharedInstance,
    /// The source has `list_splits`.
    Splits,
    /// It has `check`, for `stepwell connection check`.
    Check,
    /// The source has `discover`, for `stepwell connection scan`.
    Discover,
    /// It has `forget`, the last call before a delete or a reset.
    Forget,
    /// The sink has `prepare`, `commit` and `abort`.
    TwoPhase,
    /// No crash makes it deliver a record twice, which `stepwell plugin test` then holds it to.
    ExactlyOnce,
}

/// For a method that a plugin has left out, though it lists its feature.
pub(crate) fn not_implemented<T>(method: &str) -> Result<T> {
    let message = format!("the plugin lists a feature, and lacks its method `{method}`; this is a fault in the plugin");
    Err(Failure::new(FailureKind::Other, "NotImplemented", message))
}

type Open<T> = Box<dyn Fn(&Value, Option<Vec<u8>>) -> Result<Box<T>, Problem>>;

/// One source or sink. The doc comments of its properties' struct become its documentation.
pub struct Connector<T: ?Sized> {
    name: &'static str,
    schema: fn() -> Value,
    examples: Vec<&'static str>,
    pub(crate) more: Map<String, Value>,
    declared: Declared,
    open: Open<T>,
}

impl<T: ?Sized + 'static> Connector<T> {
    pub(crate) fn new<P: DeserializeOwned + JsonSchema>(
        name: &'static str,
        open: impl Fn(Settings<P>) -> Result<Box<T>, Problem> + 'static,
    ) -> Self {
        let open = move |given: &Value, state| {
            GIVEN.set(given.clone());
            open(Settings { format: given["properties"].to_string(), state, ..parse(given)? })
        };
        Self {
            name,
            schema: schema_of::<P>,
            examples: Vec::new(),
            more: Map::new(),
            declared: Declared::default(),
            open: Box::new(open),
        }
    }

    /// Adds example properties, as JSON text. `stepwell plugin test` runs each.
    pub fn example(mut self, properties: &'static str) -> Self {
        self.examples.push(properties);
        self
    }

    /// What it can do beyond moving records.
    pub fn features(mut self, features: &[Feature]) -> Self {
        self.more.insert("features".into(), json!(features));
        self
    }

    /// The AWS operations that it uses, such as `kinesis:PutRecords`. The host refuses all others.
    pub fn aws_operations(mut self, operations: &'static [&'static str]) -> Self {
        self.declared.operations = Some(operations);
        self
    }

    /// The limits that it needs, for the operator to accept, as JSON text such as `{"memoryMb": 1024}`.
    pub fn needs(mut self, limits: &'static str) -> Self {
        self.declared.needs = Some(limits);
        self
    }

    #[doc(hidden)]
    pub fn describe(all: &[Self], list: &str, name: &str, version: &str) -> String {
        let describe = |each: &Self| {
            let schema = each.declared.added_to((each.schema)());
            let mut described = json!({ "type": each.name, "schema": schema, "examples": examples(&each.examples) });
            each.more.iter().for_each(|(key, value)| described[key] = value.clone());
            described
        };
        json!({ "name": name.replace('_', "-"), "version": version, list: all.iter().map(describe).collect::<Value>() })
            .to_string()
    }
}

/// The source or sink that this instance has become.
pub(crate) struct Opened<T: ?Sized>(RefCell<Option<Box<T>>>);

impl<T: ?Sized> Opened<T> {
    pub const fn new() -> Self {
        Self(RefCell::new(None))
    }

    pub fn open(&self, all: &[Connector<T>], settings: &str, state: Option<Vec<u8>>) -> Result<(), Problem> {
        log_panics();
        let settings: Value = serde_json::from_str(settings).unwrap_or_default();
        let unknown = || {
            Problem::new("", format!("this plugin has no connector {}", settings["connector"]), "name one that it has")
        };
        let connector = all.iter().find(|each| settings["connector"] == each.name).ok_or_else(unknown)?;
        self.0.replace(Some((connector.open)(&settings, state)?));
        Ok(())
    }

    pub fn call<R>(&self, call: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        call(self.0.borrow_mut().as_mut().ok_or_else(|| Failure::invalid_config("it has not been opened"))?)
    }
}
