//! Bearer tokens. Only their hashes are kept.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use stepwell_contract::composed;
use stepwell_engine::new_id;
use stepwell_store::tables::access::TokenRow;
use stepwell_store::tables::{Window, set_setting, setting};
use stepwell_store::{Sql, Store, now_ms};
use tokio::sync::Notify;
use utoipa::ToSchema;

use crate::keys::{random, write_private};
use crate::work::Work;
use crate::{Error, Page, Paging, Result, Service, Settings, timestamp};

const FIRST_TOKEN: &str = "first-admin";
/// The id of the token in the environment, which is not stored and cannot be revoked.
const GIVEN_TOKEN: &str = "environment";

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Read,
    Write,
    Admin,
}

impl Scope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::Read, Self::Write, Self::Admin].into_iter().find(|scope| scope.name() == name)
    }
}

#[derive(Clone)]
pub struct Caller {
    pub token_id: Arc<str>,
    pub scope: Scope,
}

impl Caller {
    /// Runs `work` so that none of its writes commits once the token has been revoked, on whichever host.
    pub async fn acting<T>(&self, work: impl Future<Output = T>) -> T {
        let stored_id = Some(self.token_id.clone()).filter(|id| **id != *GIVEN_TOKEN);
        stepwell_store::with_token(stored_id, work).await
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    pub name: String,
    pub scope: Scope,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Token {
    pub token_id: String,
    pub name: String,
    pub scope: Scope,
    pub created_at: String,
    /// Shown once, when the token is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

/// A fresh value at each change, by which other hosts know to load them again.
const STAMP: &str = "tokens";

pub(crate) struct Tokens {
    /// The digest of the one in the environment.
    given: Option<String>,
    /// The stamp that they were loaded at, and by digest those that are stored.
    stored: RwLock<(Option<String>, HashMap<String, Caller>)>,
    changed: Notify,
}

fn digest(token: &str) -> String {
    hex::encode(Sha256::digest(token))
}

fn caller_of(row: &TokenRow) -> Caller {
    Caller { token_id: row.id.as_str().into(), scope: Scope::named(&row.scope).unwrap_or(Scope::Read) }
}

fn view(row: TokenRow, token: Option<String>) -> Token {
    Token {
        scope: caller_of(&row).scope,
        token_id: row.id,
        name: row.name,
        created_at: timestamp(row.created_at),
        token,
    }
}

fn generate(name: &str, scope: Scope) -> Result<(String, TokenRow)> {
    let token = format!("stw_{}", hex::encode(random::<32>()?));
    let row = TokenRow {
        seq: 0,
        id: new_id("token"),
        name: name.into(),
        scope: scope.name().into(),
        digest: digest(&token),
        created_at: now_ms(),
    };
    Ok((token, row))
}

impl Tokens {
    /// Makes an administrator's token if there would be none.
    pub async fn load(store: &Store, settings: &Settings) -> Result<Self> {
        let (given, path) = (settings.admin_token.as_deref().map(digest), settings.data.join("admin.token"));
        let load = store.write(move |transaction| {
            let sql = transaction.sql;
            if given.is_none()
                && TokenRow::list(sql, Window::ALL)?.iter().all(|row| caller_of(row).scope != Scope::Admin)
            {
                let (token, mut row) = generate(FIRST_TOKEN, Scope::Admin)?;
                write_private(&path, &token)?;
                row.insert(sql).and_then(|()| set_setting(sql, STAMP, &new_id("stamp")))?;
                tracing::info!(
                    "made an administrator's token, which is in {}; set STEPWELL_TOKEN to it",
                    path.display()
                );
            }
            Ok(Self { given, stored: RwLock::new((setting(sql, STAMP)?, stored_in(sql)?)), changed: Notify::new() })
        });
        load.await
    }

    pub fn catch_up(&self, sql: &dyn Sql) -> Result<()> {
        let stamp = setting(sql, STAMP)?;
        if stamp != self.stored.read().0 {
            self.replace(stamp, stored_in(sql)?);
        }
        Ok(())
    }

    fn replace(&self, stamp: Option<String>, stored: HashMap<String, Caller>) {
        *self.stored.write() = (stamp, stored);
        self.changed.notify_waiters();
    }

    fn has(&self, token_id: &str) -> bool {
        token_id == GIVEN_TOKEN || self.stored.read().1.values().any(|each| *each.token_id == *token_id)
    }
}

fn stored_in(sql: &dyn Sql) -> Result<HashMap<String, Caller>> {
    Ok(TokenRow::list(sql, Window::ALL)?.iter().map(|row| (row.digest.clone(), caller_of(row))).collect())
}

impl Work<'_> {
    fn reload_tokens(&self) -> Result<()> {
        let (stamp, stored) = (new_id("stamp"), stored_in(self.sql)?);
        set_setting(self.sql, STAMP, &stamp)?;
        self.after_commit(move |service| service.tokens.replace(Some(stamp), stored));
        Ok(())
    }
}

impl Service {
    pub fn authenticate(&self, token: &str) -> Option<Caller> {
        let digest = digest(token);
        let given = (self.tokens.given.as_ref() == Some(&digest))
            .then(|| Caller { token_id: GIVEN_TOKEN.into(), scope: Scope::Admin });
        given.or_else(|| self.tokens.stored.read().1.get(&digest).cloned())
    }

    /// Ends when this host learns that the caller's token has been revoked.
    pub async fn revocation_of(&self, caller: &Caller) -> Error {
        loop {
            let changed = self.tokens.changed.notified();
            if !self.tokens.has(&caller.token_id) {
                return stepwell_store::StoreError::Revoked.into();
            }
            changed.await;
        }
    }

    pub async fn create_token(self: &Arc<Self>, new: NewToken) -> Result<Token> {
        let new = NewToken { name: composed(&new.name), ..new };
        let is_plain = new.name.chars().all(|each| each.is_alphanumeric() || " -_".contains(each));
        if !is_plain || !(1..=128).contains(&new.name.chars().count()) || new.name == FIRST_TOKEN {
            return Err(Error::invalid(format!(
                "name a token with 1 to 128 letters, digits, spaces, `-` and `_`, and not `{FIRST_TOKEN}`"
            )));
        }
        let (token, mut row) = generate(&new.name, new.scope)?;
        self.write(move |work| {
            if TokenRow::find(work.sql, &row.name)?.is_some() {
                return Err(Error::conflict(format!(
                    "there is a token `{}` already; revoke it, or choose another name",
                    row.name
                )));
            }
            row.insert(work.sql)?;
            work.reload_tokens()?;
            Ok(view(row, Some(token)))
        })
        .await
    }

    pub async fn list_tokens(&self, paging: Paging) -> Result<Page<Token>> {
        let page = self
            .store
            .read(move |sql| paging.page(|row: &TokenRow| row.seq, |window| TokenRow::list(sql, window)))
            .await?;
        Ok(page.map(|row| view(row, None)))
    }

    pub async fn revoke_token(self: &Arc<Self>, id_or_name: String) -> Result<()> {
        self.write(move |work| {
            // What was given is not repeated, since it may be a token's value.
            let unknown = "no token has that id or name; `stepwell token list` shows both";
            let row = TokenRow::find(work.sql, &id_or_name)?
                .ok_or_else(|| Error::new(crate::ErrorCode::NotFound, unknown))?;
            row.delete(work.sql)?;
            work.reload_tokens()
        })
        .await
    }
}
