//! `allowedOrigins`: where a request may lead when the config does not write its origin out.
//!
//! A step's credential goes to each URL that its config names as a destination. If a `${}` has a say in the host or port
//! of one, whoever writes that variable would choose who gets it, so the URL must then be on the list. A step may also
//! call the listed origins with no credential, as for a redirect or a URL that an answer gave.

use serde_json::Value;
use stepwell_contract::{Destination, Failure, Grants, HttpAuth, Result, Security};
use url::{Origin, Url};

use crate::StepType;
use crate::expr::Scope;
use crate::format::ALLOWED_ORIGINS;
use crate::source::{Kind, Member, Node, Problems, Severity, child_schema, keyword};

/// Of a step that has the list.
pub(crate) struct Origins {
    allowed: Vec<Origin>,
    /// Those of the step's other URLs, which are granted as they are written.
    written_out: Vec<Origin>,
    has_open_url: bool,
    /// The key of a URL that may lead to any of them.
    whole_url_key: Option<String>,
    /// A plugin may have a field of this name, with a meaning of its own.
    is_plugins_own: bool,
    has_open_token_endpoint: bool,
    /// A dry run has only stand-ins for `$temp`.
    depends_on_temp: bool,
}

impl Origins {
    /// `config` is the plugin's own, and `shared` the settings that all step types have.
    pub fn read(config: &Node, shared: &Node, step_type: &StepType, problems: &mut Problems) -> Option<Self> {
        let (mut urls, mut whole_urls) = (Vec::new(), Vec::new());
        find_marked(config, &step_type.schema, ("x-destination", "http"), &mut urls);
        find_marked(config, &step_type.schema, ("x-substitute", "whole-url"), &mut whole_urls);
        let is_whole = |member: &&Member| whole_urls.iter().any(|url| std::ptr::eq(*url, &member.value));
        let whole_url_key = config.members().iter().find(is_whole).map(|member| member.key.clone());
        let origin_of = |url: &Node| fixed_origin(url.as_str()?);
        let written_out: Vec<Origin> = urls.iter().filter_map(|url| origin_of(url)).collect();
        let is_open = |url: &&Node| url.as_str().is_some_and(|text| text.contains("${")) && origin_of(url).is_none();
        let token_endpoint = shared.get("securityConfig").and_then(|all| all.get("tokenEndpoint")).filter(is_open);
        let open: Vec<&Node> = urls.into_iter().filter(is_open).chain(token_endpoint).collect();

        let is_plugins_own = step_type.has_field(ALLOWED_ORIGINS);
        let list = shared.get(ALLOWED_ORIGINS).filter(|_| !is_plugins_own || !open.is_empty());
        let allowed = list.map(|list| read_list(list, problems)).unwrap_or_default();
        if open.is_empty() {
            let reachable = [&written_out[..], &allowed[..]].concat();
            for url in whole_urls {
                check_whole_url(url, &reachable, problems);
            }
        }
        if list.is_none() {
            open.iter().for_each(|url| warn_of_open(url, problems));
            return None;
        }
        Some(Self {
            allowed,
            written_out,
            has_open_url: !open.is_empty(),
            whole_url_key,
            is_plugins_own,
            has_open_token_endpoint: token_endpoint.is_some(),
            depends_on_temp: open.iter().filter_map(|url| url.as_str()).any(has_temp_in_origin),
        })
    }

    /// Refuses a call, with its `${}` filled in, whose credential would reach another origin. Lets any other use the list.
    pub fn apply(&self, grants: &Grants, security: &mut Security, scope: Scope) -> Result<()> {
        if !self.is_plugins_own {
            security.allowed_origins = self.allowed.iter().map(Origin::ascii_serialization).collect();
        }
        if !self.has_open_url || scope.is_dry_run && self.depends_on_temp {
            return Ok(());
        }
        for grant in grants.of(&Destination::Http) {
            self.require(&grant.name, &self.written_out)?;
        }
        match &security.http {
            HttpAuth::Token(auth) if self.has_open_token_endpoint => {
                self.require(&auth.endpoint, &[]).map_err(|failure| failure.at("in `tokenEndpoint`"))
            }
            _ => Ok(()),
        }
    }

    pub fn whole_url(&self, config: &Value) -> Option<String> {
        config[self.whole_url_key.as_ref()?].as_str().map(str::to_owned)
    }

    fn require(&self, url: &str, also: &[Origin]) -> Result<()> {
        let found = match Url::parse(url).map(|url| url.origin()) {
            Ok(origin) if self.allowed.contains(&origin) || also.contains(&origin) => return Ok(()),
            Ok(origin) => origin.ascii_serialization(),
            Err(_) => "no valid host and port".to_owned(),
        };
        let message = format!(
            "a `${{}}` makes the URL lead to {found:.300}, which is not in `{ALLOWED_ORIGINS}`; correct the value, or \
             list that origin if it may have the step's credential"
        );
        Err(Failure::denied("DestinationNotGranted", message))
    }
}

/// The texts that the plugin's schema marks with this keyword and value.
fn find_marked<'a>(node: &'a Node, schema: &Value, mark: (&str, &str), found: &mut Vec<&'a Node>) {
    if node.as_str().is_some() && keyword(schema, mark.0).is_some_and(|named| named == mark.1) {
        found.push(node);
    }
    if let Some(schema) = keyword(schema, "items") {
        node.items().iter().for_each(|item| find_marked(item, schema, mark, found));
    }
    for member in node.members() {
        if let Some(schema) = child_schema(schema, &member.key) {
            find_marked(&member.value, schema, mark, found);
        }
    }
}

/// Reports one that every run would be denied.
fn check_whole_url(url: &Node, reachable: &[Origin], problems: &mut Problems) {
    let origin = match url.as_str().and_then(fixed_origin) {
        Some(origin) if !reachable.contains(&origin) => origin.ascii_serialization(),
        None if reachable.is_empty() => "https://HOST".to_owned(),
        _ => return,
    };
    let help = format!(
        "use `apiBase` for the API itself; to call it with no credential, add \"{ALLOWED_ORIGINS}\": [\"{origin:.200}\"]"
    );
    problems.hazard(Severity::Error, url.span.clone(), "nothing permits this URL's origin", help);
}

/// A URL's origin, if it ends before the first `${}`. The URL parser decides, as it does when the request is sent.
fn fixed_origin(url: &str) -> Option<Origin> {
    let Some((start, _)) = url.split_once("${") else { return Some(Url::parse(url).ok()?.origin()) };
    let with = |value: &str| Some(Url::parse(&format!("{start}{value}")).ok()?.origin());
    with("1").filter(|origin| Some(origin) == with("2").as_ref())
}

fn has_temp_in_origin(url: &str) -> bool {
    url.split('/').nth(2).is_some_and(|authority| authority.contains("$temp"))
}

fn warn_of_open(url: &Node, problems: &mut Problems) {
    let opened = url.as_str().and_then(|text| text.split_once("${"));
    // One that does not start with its scheme has an error already.
    let Some((_, rest)) = opened.filter(|(start, _)| start.contains("://")) else { return };
    let variable = rest.split('}').next().unwrap_or_default();
    problems.hazard(
        Severity::Warning,
        url.span.clone(),
        format!(
            "`${{{variable:.100}}}` is part of this URL's host or port, so whoever writes it chooses where the \
             request and its credential go"
        ),
        format!("list the origins that it may lead to: \"{ALLOWED_ORIGINS}\": [\"https://HOST:PORT\"]"),
    );
}

fn read_list(list: &Node, problems: &mut Problems) -> Vec<Origin> {
    const FORM: &str = "write each as \"https://HOST\" or \"https://HOST:PORT\"";
    if !matches!(&list.kind, Kind::Array(items) if !items.is_empty()) {
        let message = format!("`{ALLOWED_ORIGINS}` must be a list of one or more origins");
        problems.hazard(Severity::Error, list.span.clone(), message, format!("put them in [ ], and {FORM}"));
    }
    let mut origins = Vec::new();
    for entry in list.items() {
        match parse_origin(entry.as_str().unwrap_or_default()) {
            Ok(origin) => origins.push(origin),
            Err(cause) => {
                let message = format!("an entry of `{ALLOWED_ORIGINS}` {cause}");
                problems.hazard(Severity::Error, entry.span.clone(), message, FORM);
            }
        }
    }
    origins
}

fn parse_origin(text: &str) -> Result<Origin, &'static str> {
    if text.contains("${") || text.contains('*') {
        return Err("must be written out, with no `${}` or `*`");
    }
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("must be an http or https origin")?;
    if url.as_str().trim_end_matches('/') != url.origin().ascii_serialization() {
        return Err("may have no path, query or user name");
    }
    Ok(url.origin())
}
