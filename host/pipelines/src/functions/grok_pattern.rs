//! A grok pattern, written out as a regular expression. The library's own matcher cannot be bounded or interrupted.

use std::collections::{BTreeMap, HashMap};

use grok::parser::{GrokComponent, grok_split};

use super::limits;
use super::regex::Regex;
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::{Problem, Result};

const MOST_DEPTH: usize = 32;
const MOST_WRITTEN_BYTES: usize = 256 << 10;

pub struct GrokPattern {
    regex: Regex,
    /// Each part's name, with the number of its group.
    groups: BTreeMap<String, usize>,
}

fn wrong(cause: &str) -> Problem {
    problem(format!("this is no grok pattern: {cause}"), "write its parts like %{NUMBER:name}")
}

#[derive(Default)]
struct Writer {
    regex: String,
    /// By the name of its group, which must be a plain word, each part's own.
    names: HashMap<String, String>,
    uses: HashMap<String, usize>,
}

impl Writer {
    fn write(&mut self, pattern: &str, depth: usize) -> Result<()> {
        let mut defined = HashMap::new();
        for component in grok_split(pattern) {
            if depth > MOST_DEPTH || self.regex.len() > MOST_WRITTEN_BYTES {
                return Err(wrong("it is too large once its parts are written out"));
            }
            match component {
                GrokComponent::RegularExpression { string, .. } => self.regex += string,
                GrokComponent::GrokPattern { name, alias, definition, .. } => {
                    if !definition.is_empty() {
                        defined.insert(name, definition);
                    }
                    let usual = || grok::patterns().iter().find(|(known, _)| *known == name).map(|(_, inner)| *inner);
                    let inner = defined.get(name).copied().or_else(usual);
                    self.open_group(alias);
                    self.write(inner.ok_or_else(|| wrong(&format!("there is no {name:.60}")))?, depth + 1)?;
                    self.regex.push(')');
                }
                GrokComponent::PatternError(_) => return Err(wrong("a %{...} is not well formed")),
            }
        }
        Ok(())
    }

    /// A name that stands again gets a number.
    fn open_group(&mut self, alias: &str) {
        if alias.is_empty() {
            return self.regex.push_str("(?:");
        }
        let (group, uses) = (format!("_n_{}", self.names.len()), self.uses.entry(alias.to_owned()).or_default());
        self.regex += &format!("(?<{group}>");
        self.names.insert(group, if *uses == 0 { alias.to_owned() } else { format!("{alias}[{uses}]") });
        *uses += 1;
    }
}

impl GrokPattern {
    pub fn new(pattern: &str) -> Result<Self> {
        if pattern.is_empty() {
            return Err(wrong("it is empty"));
        }
        let mut writer = Writer::default();
        writer.write(pattern, 0)?;
        let (regex, mut groups) = (Regex::new(&writer.regex)?, BTreeMap::new());
        for (number, group) in regex.group_names().enumerate() {
            if let Some(group) = group {
                groups.insert(writer.names.remove(group).unwrap_or_else(|| group.to_owned()), number);
            }
        }
        Ok(Self { regex, groups })
    }

    /// A map, which is empty if it does not match. Giving up counts as that, since it is how a pattern with a few
    /// `%{DATA}` ends on an ordinary line of another form.
    pub fn parts<'a>(&self, text: &'a str) -> Result<Scalar<'a>> {
        self.regex.search(text, |regex, haystack| {
            let Ok(Some(found)) = regex.captures(haystack) else { return Ok(Scalar::List(Vec::new())) };
            let part = |(name, number): (&String, &usize)| Some(Scalar::pair(name.clone(), &text[found.get(*number)?]));
            limits::list(self.groups.iter().filter_map(part).map(Ok))
        })
    }
}
