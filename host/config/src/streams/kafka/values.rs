//! Reads one property's value.

use stepwell_contract::PropertyProblem;

use crate::streams::Properties;

/// The start of the names of Kafka's own client settings.
pub(crate) const PASSED_ON: &str = "properties.";

pub(super) type Result<T> = std::result::Result<T, PropertyProblem>;

/// One with only spaces counts as left out.
pub(super) fn text<'a>(properties: &'a Properties, name: &str) -> Option<&'a str> {
    properties.get(name).map(|text| text.trim()).filter(|text| !text.is_empty())
}

pub(super) fn choice<T: Copy>(properties: &Properties, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
    let find = |written: &str| {
        let found = choices.iter().find(|(choice, _)| written.eq_ignore_ascii_case(choice));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(choice, _)| *choice).collect();
            let cause = format!("`{name}` cannot be `{written:.40}`");
            PropertyProblem::new(name, cause, format!("use one of: {}", names.join(", ")))
        })
    };
    text(properties, name).map(find).transpose()
}

pub(super) fn listed<'a>(properties: &'a Properties, name: &str) -> impl Iterator<Item = &'a str> {
    text(properties, name).unwrap_or_default().split(';').map(str::trim).filter(|item| !item.is_empty())
}

pub(super) fn missing(name: &str, reason: &str) -> PropertyProblem {
    PropertyProblem::new(name, format!("{reason} needs `{name}`"), "add it")
}
