//! What a trigger on `stream.record` has beyond the others.

use crate::source::{Node, Problems, Span};
use crate::streams::StartPosition;

pub struct StreamTrigger {
    pub stream: String,
    pub span: Span,
    pub start: StartPosition,
}

impl StreamTrigger {
    pub(super) fn read(trigger: &Node, problems: &mut Problems) -> Option<Self> {
        let is_all = |key: &str, wanted: &str| trigger.texts(key).all(|each| each == wanted);
        let is_meant = trigger.texts("resources").any(|each| each == "stream")
            || trigger.texts("events").any(|each| each == "record");
        if !is_meant {
            return None;
        }
        let is_whole = is_all("resources", "stream") && is_all("events", "record");
        let Some(named) = trigger.get("stream").filter(|_| is_whole) else {
            let fix = r#"write "resources": ["stream"], "events": ["record"] and "stream": "NAME""#;
            problems.error(
                trigger.get("resources")?.span.clone(),
                "a trigger on a stream is for its records alone",
                fix,
            );
            return None;
        };
        if let Some(member) = trigger.member("dependsOn").filter(|_| !trigger.list("dependsOn").is_empty()) {
            let fix = "have the other connector publish to a second stream, and trigger on that";
            problems.error(
                member.key_span.clone(),
                "each connector reads a stream at its own pace, so none can wait for another",
                fix,
            );
        }
        Some(Self {
            stream: named.as_str()?.to_owned(),
            span: named.span.clone(),
            start: StartPosition::read(trigger.get("startPosition"), problems),
        })
    }
}
