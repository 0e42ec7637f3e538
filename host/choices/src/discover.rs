//! A connector's `discover`: a list of what can be linked to, or another system's answer passed on.

use std::collections::HashSet;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};
use stepwell_config::{Choice, Discover, OFFSET_PARAMETER, Reply, Response, Scope};
use stepwell_contract::Failure;
use stepwell_engine::Job;

use stepwell_base::{Error, Result};
use stepwell_record::About;
use stepwell_tokens::Caller;

use crate::answers::{Discovered, Discovery, DiscoveryReply, PassedOn};
use crate::cache::Query;
use crate::choices::{Choices, lacks, refusal};

const ACCEPTED: u16 = 202;

/// What all of a discovery's pages have come to.
enum Listing {
    Choices {
        choices: Vec<Choice>,
        truncated: bool,
    },
    /// An `async` operation has no list yet.
    Pending(Response),
}

/// A step reads the caller's `params` among its `parameters`, and messages should name them as the config does.
fn refusal_of(query: Query, failure: Failure) -> Error {
    refusal(query.connector, Failure { message: failure.message.replace("parameters.params.", "params."), ..failure })
}

fn reply_of(listing: Listing) -> DiscoveryReply {
    let view = |choice: Choice| Discovered {
        label: choice.label,
        value: choice.value,
        metadata_attributes: choice.attributes.into_iter().map(|write| (write.name, write.value)).collect(),
    };
    match listing {
        Listing::Choices { choices, truncated } => {
            DiscoveryReply::Choices(Discovery { items: choices.into_iter().map(view).collect(), truncated })
        }
        Listing::Pending(response) => DiscoveryReply::PassedOn(PassedOn::json(&response.body, true)),
    }
}

impl Choices {
    /// `name` is a key under `resources`. Without it, it is the kind of what the request is about.
    pub async fn discover(
        &self,
        connector: String,
        name: Option<String>,
        about: About,
        params: Map<String, Value>,
        caller: Caller,
    ) -> Result<DiscoveryReply> {
        let (connector, rows) = self.look_up(connector, about).await?;
        let name = name.as_deref().unwrap_or(rows.owner().name());
        let connection = connector.plan.connector.connections.iter().find(|connection| connection.name == name);
        let discover = connection.and_then(|connection| connection.discover.as_ref());
        let discover = discover.ok_or_else(|| lacks(&connector, name, ".discover"))?;
        let query = Query { connector: &connector, caller: &caller, purpose: "discover" };
        let record = rows.record();
        if discover.reply != Reply::Choices {
            // A viewer asks for many tiles, each once, so these are not cached.
            self.passed_on.admit(query)?;
            return self.pass_on(query, discover, record, params).await.map(DiscoveryReply::PassedOn);
        }
        let key = format!("{name} {record} {}", Value::from(params.clone()));
        let ask = async { Ok(Arc::new(reply_of(self.list(query, discover, record, params).await?))) };
        let wants_fresh = discover.is_async || !query.is_readers();
        self.cached_discoveries.get(query, &key, wants_fresh, ask).await.map(Arc::unwrap_or_clone)
    }

    pub(crate) async fn choices(
        &self,
        query: Query<'_>,
        discover: &Discover,
        record: Value,
        params: Map<String, Value>,
    ) -> Result<Vec<Choice>> {
        match self.list(query, discover, record, params).await? {
            Listing::Choices { choices, .. } => Ok(choices),
            Listing::Pending(_) => Err(Error::conflict("the other system is still making its list; try again later")),
        }
    }

    async fn discovery_job(
        &self,
        query: Query<'_>,
        discover: &Discover,
        record: Value,
        params: Map<String, Value>,
    ) -> Result<Job> {
        let mut job = self.query_job(query, discover.trigger_index, record);
        job.parameters = Map::from_iter([("params".to_owned(), params.into())]).into();
        if discover.reads_files {
            let files = match (job.record.get("file"), job.record.get("asset")) {
                (Some(file), _) => vec![file.clone()].into(),
                (None, Some(asset)) => {
                    let listed = job.library.with_files(asset.clone()).await;
                    listed.map_err(|failure| refusal_of(query, failure))?["files"].take()
                }
                (None, None) => {
                    return Err(Error::invalid("this discovery is about files; say which `asset` or `file`"));
                }
            };
            Arc::make_mut(&mut job.record)["files"] = files;
        }
        Ok(job)
    }

    async fn pass_on(
        &self,
        query: Query<'_>,
        discover: &Discover,
        record: Value,
        params: Map<String, Value>,
    ) -> Result<PassedOn> {
        let _permit = self.query_permits.acquire().await;
        let job = self.discovery_job(query, discover, record, params).await?;
        let response = job.ask(None).await.into_response().map_err(|failure| refusal_of(query, failure))?;
        let is_pending = discover.is_async && response.status == Some(ACCEPTED);
        let Reply::Bytes { media_type } = &discover.reply else {
            return Ok(PassedOn::json(&response.body, is_pending));
        };
        let bytes = response.body["data"].as_str().and_then(|data| BASE64.decode(data).ok()).ok_or_else(|| {
            let message = "the step's response has no bytes in base64 at `data`; remove `responseFormat`";
            refusal_of(query, Failure::permanent("InvalidResponse", message))
        })?;
        Ok(PassedOn { media_type: media_type.clone(), bytes, is_pending })
    }

    async fn list(
        &self,
        query: Query<'_>,
        discover: &Discover,
        record: Value,
        params: Map<String, Value>,
    ) -> Result<Listing> {
        let _permit = self.query_permits.acquire().await;
        let mut job = self.discovery_job(query, discover, record, params).await?;
        let mut choices = Vec::new();
        let mut seen = HashSet::new();
        let mut offset = 0;
        let (page_size, most_pages) = discover.paging.unwrap_or((usize::MAX, 1));
        for _ in 0..most_pages {
            Arc::make_mut(&mut job.parameters).insert(OFFSET_PARAMETER.to_owned(), offset.into());
            let page = job.ask(None).await.into_response().map_err(|failure| refusal_of(query, failure))?;
            if discover.is_async && page.status == Some(ACCEPTED) {
                return Ok(Listing::Pending(page));
            }
            let page = discover.choices(Scope::new(&job.record, &Value::Null), &page);
            let (page, count) = page.map_err(|failure| refusal_of(query, failure))?;
            let known = choices.len();
            choices.extend(page.into_iter().filter(|choice| seen.insert(choice.value.clone())));
            // A server that ignores the offset gives the same page for ever.
            if count < page_size || choices.len() == known {
                return Ok(Listing::Choices { choices, truncated: false });
            }
            offset += count;
        }
        Ok(Listing::Choices { choices, truncated: true })
    }
}
