//! What sources and sinks share.

use std::cell::RefCell;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

pub use crate::source_bindings::stepwell::plugin::connection::{Problem, now_ms};
use crate::step::{examples, log_panics, schema_of};
use crate::{Failure, Result};

impl Problem {
    /// `property` is the one to point at, or empty.
    pub fn new(property: &str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { property: property.to_owned(), cause: cause.into(), fix: fix.into() }
    }
}

/// A field of the records that a connection moves.
#[derive(Deserialize)]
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

type Open<T> = Box<dyn Fn(&Value, Option<Vec<u8>>) -> Result<Box<T>, Problem>>;

/// One source or sink. The doc comments of its properties' struct become its documentation.
pub struct Connector<T: ?Sized> {
    name: &'static str,
    schema: fn() -> Value,
    examples: Vec<&'static str>,
    pub(crate) more: Map<String, Value>,
    open: Open<T>,
}

impl<T: ?Sized + 'static> Connector<T> {
    pub(crate) fn new<P: DeserializeOwned + JsonSchema>(
        name: &'static str,
        open: impl Fn(Settings<P>) -> Result<Box<T>, Problem> + 'static,
    ) -> Self {
        let open = move |given: &Value, state| {
            let settings = serde_path_to_error::deserialize(given).map_err(|error| {
                let path = error.path().to_string();
                let property = path.strip_prefix("properties.").unwrap_or_default();
                Problem::new(property, format!("the properties do not fit: {}", error.inner()), "correct them")
            })?;
            open(Settings { format: given["properties"].to_string(), state, ..settings })
        };
        Self { name, schema: schema_of::<P>, examples: Vec::new(), more: Map::new(), open: Box::new(open) }
    }

    /// Adds example properties, as JSON text. `stepwell plugin test` runs each.
    pub fn example(mut self, properties: &'static str) -> Self {
        self.examples.push(properties);
        self
    }

    #[doc(hidden)]
    pub fn describe(all: &[Self], list: &str, name: &str, version: &str) -> String {
        let describe = |each: &Self| {
            let mut described =
                json!({ "type": each.name, "schema": (each.schema)(), "examples": examples(&each.examples) });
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
