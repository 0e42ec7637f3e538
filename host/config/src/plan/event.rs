use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::source::one_of;

macro_rules! named_cases {
    ($name:ident, $what:literal: $($case:ident = $text:literal),+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name {
            $(#[serde(rename = $text)] $case),+
        }

        impl $name {
            pub fn name(self) -> &'static str {
                match self { $(Self::$case => $text),+ }
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text {
                    $($text => Ok(Self::$case),)+
                    _ => Err(format!("`{text:.60}` is not {}; {}", $what, one_of(text, [$($text),+]))),
                }
            }
        }
    };
}

named_cases!(Resource, "a resource": Project = "project", Asset = "asset", File = "file", DerivedFile = "derivedFile",
    Stream = "stream", Schedule = "schedule", Webhook = "webhook");
named_cases!(EventName, "an event": Create = "create", Update = "update", Delete = "delete", Upload = "upload",
    UploadComplete = "uploadComplete", DerivationComplete = "derivationComplete", OnDemand = "onDemand", Record = "record",
    Tick = "tick", Delivery = "delivery");

impl EventName {
    /// As a list of one, which is how a file's event is named.
    pub fn alone(self) -> &'static [Self] {
        const ALL: [EventName; 7] = {
            use EventName::{Create, Delete, DerivationComplete, OnDemand, Update, Upload, UploadComplete};
            [Create, Update, Delete, Upload, UploadComplete, DerivationComplete, OnDemand]
        };
        ALL.chunks(1).find(|one| *one == [self]).unwrap_or_default()
    }
}

impl Resource {
    /// Whether its events are changes to a project, an asset or a file.
    pub fn is_of_the_record(self) -> bool {
        matches!(self, Self::Project | Self::Asset | Self::File | Self::DerivedFile)
    }
}

/// Written as `RESOURCE.EVENT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Event {
    pub resource: Resource,
    pub name: EventName,
}

impl Event {
    pub const STREAM_RECORD: Self = Self::new(Resource::Stream, EventName::Record);
    pub const SCHEDULE: Self = Self::new(Resource::Schedule, EventName::Tick);
    pub const WEBHOOK: Self = Self::new(Resource::Webhook, EventName::Delivery);

    pub const fn new(resource: Resource, name: EventName) -> Self {
        Self { resource, name }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}.{}", self.resource.name(), self.name.name())
    }
}

impl FromStr for Event {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Each of these has only one event.
        if let Some(event) = [Self::SCHEDULE, Self::WEBHOOK].into_iter().find(|event| event.resource.name() == text) {
            return Ok(event);
        }
        let (resource, name) =
            text.split_once('.').ok_or("write RESOURCE.EVENT, such as asset.create or file.upload")?;
        Ok(Self { resource: resource.parse()?, name: name.parse()? })
    }
}

impl From<Event> for String {
    fn from(event: Event) -> Self {
        event.to_string()
    }
}

impl TryFrom<String> for Event {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
