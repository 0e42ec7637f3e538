//! One connection to the server, or to a pooler in front of it. It sends many statements before it reads any answer.

use std::borrow::Cow;
use std::collections::HashMap;
use std::task::Poll;

use futures::FutureExt;
use futures::future::{LocalBoxFuture, ready};
use tokio::runtime::Runtime;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, NoTls, SimpleQueryMessage, Statement};

use super::server::{Postgres, cause_of, tls};
use crate::connection::Values;
use crate::{Result, SqlValue, StoreError};

/// A plan that was made while a table was small would go on scanning it. Every query has its index.
const SETTINGS: [&str; 2] = ["enable_seqscan", "jit"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Rows,
    Count,
    /// It is any number of statements, with no parameters.
    Script,
}

pub(super) struct Request<'a> {
    pub text: Cow<'a, str>,
    pub parameters: Vec<SqlValue<'a>>,
    pub wanted: Wanted,
}

impl<'a> Request<'a> {
    pub fn new(wanted: Wanted, text: &'a str, parameters: &'a [SqlValue<'a>]) -> Self {
        Self { text: text.into(), parameters: parameters.iter().map(SqlValue::borrowed).collect(), wanted }
    }
}

impl Request<'static> {
    pub fn owned(wanted: Wanted, text: &str, parameters: &[SqlValue]) -> Self {
        Self { text: text.to_owned().into(), parameters: parameters.iter().map(SqlValue::to_static).collect(), wanted }
    }

    pub fn script(text: &str) -> Self {
        Self::owned(Wanted::Script, text, &[])
    }
}

#[derive(Default)]
pub(super) struct Reply {
    pub rows: Vec<Values>,
    pub count: u64,
}

enum Prepared {
    Named(Statement),
    /// A pooler may give the next transaction another of its connections, so only the parameters' types are kept.
    Typed(Vec<Type>),
}

pub(super) struct Link {
    client: Client,
    prepared: HashMap<String, Prepared>,
    pub is_pooled: bool,
    runtime: Runtime,
}

fn values_of(row: &tokio_postgres::Row) -> Result<Values> {
    Ok((0..row.len()).map(|column| row.try_get(column)).collect::<Result<_, _>>()?)
}

async fn connect(config: &Config) -> Result<Result<Client, tokio_postgres::Error>> {
    Ok(match config.get_ssl_mode() {
        SslMode::Require => config.connect(tls()?).await.map(|(client, driver)| (client, driver.boxed())),
        _ => config.connect(NoTls).await.map(|(client, driver)| (client, driver.boxed())),
    }
    .map(|(client, driver)| {
        tokio::spawn(driver);
        client
    }))
}

/// Also says whether it is to a pooler. One refuses the settings that a session starts with, or leaves them out.
async fn connect_with_settings(config: &Config) -> Result<(Client, bool)> {
    let unreachable = |error| StoreError::Unreachable(cause_of(&error));
    let settings = SETTINGS.map(|name| format!("-c {name}=off")).join(" ");
    let options = format!("{} {settings}", config.get_options().unwrap_or_default());
    let is_refusal = |code| [&SqlState::PROTOCOL_VIOLATION, &SqlState::FEATURE_NOT_SUPPORTED].contains(&code);
    match connect(config.clone().options(options)).await? {
        Ok(client) => {
            let source = client.simple_query("SELECT source FROM pg_settings WHERE name = 'enable_seqscan'").await?;
            let is_direct =
                source.iter().any(|each| matches!(each, SimpleQueryMessage::Row(row) if row.get(0) == Some("client")));
            Ok((client, !is_direct))
        }
        Err(error) if error.code().is_some_and(is_refusal) => Ok((connect(config).await?.map_err(unreachable)?, true)),
        Err(error) => Err(unreachable(error)),
    }
}

impl Link {
    pub fn open(server: &Postgres) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (client, is_pooled) = runtime.block_on(connect_with_settings(&server.config))?;
        Ok(Self { client, prepared: HashMap::new(), is_pooled, runtime })
    }

    /// Adds to the script that begins a transaction what its session may lack.
    pub fn opening(&self, begin: &str) -> Request<'static> {
        let settings = SETTINGS.iter().filter(|_| self.is_pooled).map(|name| format!("; SET LOCAL {name} = off"));
        Request::script(&format!("{begin}{}", settings.collect::<String>()))
    }

    /// Takes one round trip, but for statements that it has not met. It must be inside a transaction by then.
    pub fn send(&mut self, mut requests: &[&Request]) -> Result<Vec<Reply>> {
        let mut replies = Vec::with_capacity(requests.len());
        loop {
            let is_new = |each: &&Request| each.wanted != Wanted::Script && !self.prepared.contains_key(&*each.text);
            let (known, rest) = requests.split_at(requests.iter().position(is_new).unwrap_or(requests.len()));
            self.runtime.block_on(self.send_known(known, &mut replies))?;
            let Some(new) = rest.first() else { return Ok(replies) };
            let statement = self.runtime.block_on(self.client.prepare(&new.text))?;
            let prepared =
                if self.is_pooled { Prepared::Typed(statement.params().to_vec()) } else { Prepared::Named(statement) };
            self.prepared.insert(new.text.to_string(), prepared);
            requests = rest;
        }
    }

    async fn send_known(&self, requests: &[&Request<'_>], replies: &mut Vec<Reply>) -> Result<()> {
        let mut sent: Vec<LocalBoxFuture<Result<Reply>>> = Vec::with_capacity(requests.len());
        for request in requests {
            let mut answer = self.ask(request).boxed_local();
            // The first poll queues it. If that fails the server knows nothing, and must get no commit after it.
            match std::future::poll_fn(|context| Poll::Ready(answer.poll_unpin(context))).await {
                Poll::Ready(reply) => sent.push(ready(Ok(reply?)).boxed_local()),
                Poll::Pending => sent.push(answer),
            }
        }
        for answer in sent {
            replies.push(answer.await?);
        }
        Ok(())
    }

    async fn ask(&self, Request { text, parameters, wanted }: &Request<'_>) -> Result<Reply> {
        let Some(prepared) = self.prepared.get(&**text).filter(|_| *wanted != Wanted::Script) else {
            self.client.batch_execute(text).await?;
            return Ok(Reply::default());
        };
        let parameters: Vec<&(dyn ToSql + Sync)> = parameters.iter().map(|each| each as _).collect();
        let typed = |types: &[Type]| parameters.iter().copied().zip(types.iter().cloned()).collect::<Vec<_>>();
        let (count, rows) = match (prepared, wanted) {
            (Prepared::Named(named), Wanted::Rows) => (0, self.client.query(named, &parameters).await?),
            (Prepared::Named(named), _) => (self.client.execute(named, &parameters).await?, Vec::new()),
            (Prepared::Typed(types), Wanted::Rows) => (0, self.client.query_typed(text, &typed(types)).await?),
            (Prepared::Typed(types), _) => (self.client.execute_typed(text, &typed(types)).await?, Vec::new()),
        };
        Ok(Reply { rows: rows.iter().map(values_of).collect::<Result<_>>()?, count })
    }

    /// For more rows than fit in memory.
    pub fn each_row(&self, statement: &str, take: &mut dyn FnMut(Values) -> Result<()>) -> Result<()> {
        let asked = self.client.query_typed_raw(statement, std::iter::empty::<(i64, Type)>());
        let mut rows = std::pin::pin!(self.runtime.block_on(asked)?);
        // Outside the runtime, since `take` may use another link.
        while let Some(row) = self.runtime.block_on(futures::TryStreamExt::try_next(&mut rows))? {
            take(values_of(&row)?)?;
        }
        Ok(())
    }
}
