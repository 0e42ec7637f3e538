//! `stepwell connector fields`, `values`, `discover`, `link`, `unlink` and `links`.

use std::io::{IsTerminal, Write};

use clap::{Args, Subcommand};
use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use stepwell_service::PassedOn;

use crate::client::{Client, query, route};
use crate::exit::{Outcome, Stop, print, print_json, printable};
use crate::run::{name_and_value, parameter_object};
use crate::show;

#[derive(Args)]
pub struct About {
    /// The project, asset or file that this is about
    #[arg(long)]
    project: Option<String>,
    #[arg(long, requires = "project")]
    asset: Option<String>,
    #[arg(long, requires = "asset")]
    file: Option<String>,
    #[arg(long)]
    json: bool,
}

impl About {
    fn query(&self, others: &[(&str, Option<&str>)]) -> String {
        let own =
            [("project", self.project.as_deref()), ("asset", self.asset.as_deref()), ("file", self.file.as_deref())];
        query(&[&own, others].concat())
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// List a field provider's fields
    #[command(after_help = "Example:\n  stepwell connector fields site-list")]
    Fields {
        connector: String,
        #[arg(long)]
        json: bool,
    },
    /// List the distinct values of a field provider's field
    #[command(after_help = "Example:\n  stepwell connector values site-list berth --chosen site=HAM --search nor")]
    Values {
        connector: String,
        field: String,
        /// Only values that contain this, ignoring case and accents
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// What has been chosen for a field that this one depends on
        #[arg(long, value_name = "FIELD=VALUE", value_parser = name_and_value)]
        chosen: Vec<(String, String)>,
        #[arg(long, value_name = "N", default_value = "1000")]
        limit: String,
        /// Read the source again, even if it was read in the last 30 seconds
        #[arg(long)]
        refresh: bool,
        #[command(flatten)]
        about: About,
    },
    /// List the resources that a connector can link to
    #[command(after_help = "Example:\n  stepwell connector discover catalogue")]
    Discover {
        connector: String,
        /// A key under the connector's `resources` [default: the kind of what is named, else project]
        #[arg(long, value_name = "NAME")]
        resource: Option<String>,
        /// A value for a `${params.NAME}`
        #[arg(long = "param", value_name = "NAME=VALUE", value_parser = name_and_value)]
        params: Vec<(String, String)>,
        #[command(flatten)]
        about: About,
    },
    /// Link a project, an asset or a file to a discovered resource
    #[command(after_help = "Example:\n  stepwell connector link catalogue piers --project harbour", mut_arg("project", |project| project.required(true)))]
    Link {
        connector: String,
        /// The resource's value or label
        value: Option<String>,
        /// For a connector that discovers nothing: an attribute to store
        #[arg(long = "set", value_name = "NAME=VALUE", value_parser = name_and_value)]
        attributes: Vec<(String, String)>,
        /// A value for a `${params.NAME}` of the discovery
        #[arg(long = "param", value_name = "NAME=VALUE", value_parser = name_and_value)]
        params: Vec<(String, String)>,
        #[command(flatten)]
        about: About,
    },
    /// Remove a link, and the attributes that it stored
    #[command(after_help = "Example:\n  stepwell connector unlink catalogue --project harbour", mut_arg("project", |project| project.required(true)))]
    Unlink {
        connector: String,
        #[command(flatten)]
        about: About,
    },
    /// Show the links of a project, an asset or a file
    #[command(after_help = "Example:\n  stepwell connector links --project harbour --validate", mut_arg("project", |project| project.required(true)))]
    Links {
        /// Ask each connector whether its resource is still there
        #[arg(long)]
        validate: bool,
        #[command(flatten)]
        about: About,
    },
}

const LINK_COLUMNS: [(&str, &str); 5] = [
    ("CONNECTOR", "/connectorName"),
    ("RESOURCE", "/connectedResourceName"),
    ("ID", "/displayId"),
    ("LINK", "/deepLinkUrl"),
    ("VALID", "/valid"),
];

fn items(answer: &Value) -> &[Value] {
    answer["items"].as_array().map_or(&[], Vec::as_slice)
}

fn print_passed_on(status: StatusCode, bytes: &[u8]) -> Outcome {
    if status == StatusCode::ACCEPTED {
        tell!("note: the other system has not finished; ask again later");
    }
    let mut out = std::io::stdout().lock();
    if out.is_terminal() {
        let text = std::str::from_utf8(bytes).map_err(|_| Stop::invalid("the answer is not text; add `>FILE`"))?;
        return writeln!(out, "{}", printable(text)).map_err(Stop::failed);
    }
    out.write_all(bytes).and_then(|()| out.flush()).map_err(Stop::failed)
}

impl Command {
    pub async fn execute(self, client: &Client) -> Outcome {
        match self {
            Self::Fields { connector, json } => {
                let fields = client.get(&route(&["connectors", &connector, "fields"])).await?;
                show::list(
                    items(&fields),
                    json,
                    &[("NAME", "/name"), ("RESOURCE", "/resource"), ("TYPE", "/type"), ("DEPENDS ON", "/dependsOn")],
                );
            }
            Self::Values { connector, field, search, chosen, limit, refresh, about } => {
                let chosen = Value::from(parameter_object(&chosen)).to_string();
                let wanted = [
                    ("search", search.as_deref()),
                    ("chosen", Some(&chosen)),
                    ("limit", Some(&limit)),
                    ("refresh", refresh.then_some("true")),
                ];
                let values = client
                    .get(&(route(&["connectors", &connector, "fields", &field, "values"]) + &about.query(&wanted)))
                    .await?;
                if about.json {
                    print_json(&items(&values))
                } else {
                    print(&show::one_a_line(items(&values)))
                }
                if values["total"] != items(&values).len() {
                    tell!("warning: these are the first of {}; narrow them with --search", values["total"]);
                }
            }
            Self::Discover { connector, resource, params, about } => {
                let params = Value::from(parameter_object(&params)).to_string();
                let wanted = about.query(&[("resource", resource.as_deref()), ("params", Some(&params))]);
                let path = route(&["connectors", &connector, "resources"]) + &wanted;
                let (status, headers, bytes) = client.send_raw(client.request(Method::GET, &path)).await?;
                if headers.contains_key(PassedOn::HEADER) {
                    return print_passed_on(status, &bytes);
                }
                let found = client.read(status, &bytes)?;
                show::list(items(&found), about.json, &[("VALUE", "/value"), ("LABEL", "/label")]);
                if found["truncated"] == true {
                    tell!("warning: there may be more; raise the connector's `pagination.maxPages`");
                }
            }
            Self::Link { connector, value, attributes, params, about } => {
                let request = json!({
                    "project": about.project, "asset": about.asset, "file": about.file,
                    "value": value, "metadataAttributes": parameter_object(&attributes), "params": parameter_object(&params),
                });
                let link = client
                    .send(client.request(Method::PUT, &route(&["connectors", &connector, "link"])).json(&request))
                    .await?;
                if about.json { print_json(&link) } else { show::list(&[link], false, &LINK_COLUMNS[..4]) }
            }
            Self::Unlink { connector, about } => {
                client.delete(&(route(&["connectors", &connector, "link"]) + &about.query(&[]))).await?;
                print("the link is removed\n");
            }
            Self::Links { validate, about } => {
                let links = client
                    .get(&(route(&["links"]) + &about.query(&[("validate", validate.then_some("true"))])))
                    .await?;
                show::list(items(&links), about.json, &LINK_COLUMNS[..4 + usize::from(validate)]);
            }
        }
        Ok(())
    }
}
