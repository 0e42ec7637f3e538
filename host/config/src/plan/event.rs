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
    Stream = "stream");
named_cases!(EventName, "an event": Create = "create", Update = "update", Delete = "delete", Upload = "upload",
    UploadComplete = "uploadComplete", DerivationComplete = "derivationComplete", OnDemand = "onDemand", Record = "record");

/// Written as `RESOURCE.EVENT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Event {
    pub resource: Resource,
    pub name: EventName,
}

impl Event {
    pub const STREAM_RECORD: Self = Self::new(Resource::Stream, EventName::Record);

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
