//! Making, checking and revoking tokens.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use stepwell_contract::composed;
use stepwell_engine::new_id;
use tokio::sync::Notify;
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Page, Paging, Result, random, timestamp, write_private};
use stepwell_contract::Clock;
use stepwell_store::{Precondition, Sql, Store, Transaction, Window, settings, with_precondition};

use crate::table::TokenRow;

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
        let id = self.token_id.clone();
        let exists: Precondition = Arc::new(move |sql| TokenRow::require(sql, &id));
        with_precondition((*self.token_id != *GIVEN_TOKEN).then_some(exists), work).await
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

pub struct Tokens {
    store: Store,
    clock: Clock,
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

fn generate(name: &str, scope: Scope, now: i64) -> Result<(String, TokenRow)> {
    let token = format!("stw_{}", hex::encode(random::<32>()?));
    let row = TokenRow {
        seq: 0,
        id: new_id("token"),
        name: name.into(),
        scope: scope.name().into(),
        digest: digest(&token),
        created_at: now,
    };
    Ok((token, row))
}

fn stored_in(sql: &dyn Sql) -> Result<HashMap<String, Caller>> {
    Ok(TokenRow::list(sql, Window::ALL)?.iter().map(|row| (row.digest.clone(), caller_of(row))).collect())
}

impl Tokens {
    /// `given` is an administrator's token that is not stored. If there would be none, one is made and written to `path`.
    pub async fn load(store: Store, clock: Clock, given: Option<&str>, path: PathBuf) -> Result<Self> {
        let given = given.map(digest);
        let load = store.clone().write(move |transaction| {
            let sql = transaction.sql;
            if given.is_none()
                && TokenRow::list(sql, Window::ALL)?.iter().all(|row| caller_of(row).scope != Scope::Admin)
            {
                let (token, mut row) = generate(FIRST_TOKEN, Scope::Admin, clock.now_ms())?;
                write_private(&path, &token)?;
                row.insert(sql)?;
                settings::set(sql, STAMP, &new_id("stamp"))?;
                tracing::info!(
                    "made an administrator's token, which is in {}; set STEPWELL_TOKEN to it",
                    path.display()
                );
            }
            Ok(Self {
                store,
                clock,
                given,
                stored: RwLock::new((settings::get(sql, STAMP)?, stored_in(sql)?)),
                changed: Notify::new(),
            })
        });
        load.await
    }

    pub fn catch_up(&self, sql: &dyn Sql) -> Result<()> {
        let stamp = settings::get(sql, STAMP)?;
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
    fn reload(self: Arc<Self>, transaction: &Transaction) -> Result<()> {
        let stamp = new_id("stamp");
        let stored = stored_in(transaction.sql)?;
        settings::set(transaction.sql, STAMP, &stamp)?;
        transaction.after_commit(move || self.replace(Some(stamp), stored));
        Ok(())
    }
    pub fn authenticate(&self, token: &str) -> Option<Caller> {
        let digest = digest(token);
        if self.given.as_ref() == Some(&digest) {
            return Some(Caller { token_id: GIVEN_TOKEN.into(), scope: Scope::Admin });
        }
        self.stored.read().1.get(&digest).cloned()
    }

    /// Ends when this host learns that the caller's token has been revoked.
    pub async fn revocation_of(&self, caller: &Caller) -> Error {
        loop {
            let changed = self.changed.notified();
            if !self.has(&caller.token_id) {
                return stepwell_store::StoreError::Revoked.into();
            }
            changed.await;
        }
    }

    pub async fn create(self: &Arc<Self>, new: NewToken) -> Result<Token> {
        let new = NewToken { name: composed(&new.name), ..new };
        let is_plain = new.name.chars().all(|each| each.is_alphanumeric() || " -_".contains(each));
        if !is_plain || !(1..=128).contains(&new.name.chars().count()) || new.name == FIRST_TOKEN {
            return Err(Error::invalid(format!(
                "name a token with 1 to 128 letters, digits, spaces, `-` and `_`, and not `{FIRST_TOKEN}`"
            )));
        }
        let (token, mut row) = generate(&new.name, new.scope, self.clock.now_ms())?;
        let tokens = self.clone();
        self.store
            .write(move |transaction| {
                if TokenRow::find(transaction.sql, &row.name)?.is_some() {
                    return Err(Error::conflict(format!(
                        "there is a token `{}` already; revoke it, or choose another name",
                        row.name
                    )));
                }
                row.insert(transaction.sql)?;
                tokens.reload(transaction)?;
                Ok(view(row, Some(token)))
            })
            .await
    }

    pub async fn list(&self, paging: Paging) -> Result<Page<Token>> {
        let page = self
            .store
            .read(move |sql| paging.page(|row: &TokenRow| row.seq, |window| TokenRow::list(sql, window)))
            .await?;
        Ok(page.map(|row| view(row, None)))
    }

    pub async fn revoke(self: &Arc<Self>, id_or_name: String) -> Result<()> {
        let tokens = self.clone();
        self.store
            .write(move |transaction| {
                // What was given is not repeated, since it may be a token's value.
                let unknown = "no token has that id or name; `stepwell token list` shows both";
                let row = TokenRow::find(transaction.sql, &id_or_name)?
                    .ok_or_else(|| Error::new(ErrorCode::NotFound, unknown))?;
                row.delete(transaction.sql)?;
                tokens.reload(transaction)
            })
            .await
    }
}

#[cfg(test)]
mod tests {
    use stepwell_store::{Location, Pool, StoreError};

    use super::*;

    #[tokio::test]
    async fn a_write_that_is_queued_behind_its_tokens_revocation_is_not_kept() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store { database: Arc::new(Pool::open(&Location::File(folder.path().join("db"))).unwrap()) };
        let tokens = Tokens::load(store.clone(), Clock::default(), Some("given"), folder.path().join("admin.token"));
        let tokens = Arc::new(tokens.await.unwrap());
        let made = tokens.create(NewToken { name: "ci".into(), scope: Scope::Write }).await.unwrap();
        let caller = tokens.authenticate(&made.token.unwrap()).unwrap();
        let set = async |value: &'static str| {
            caller.acting(async { store.write(move |write| settings::set(write.sql, "depth", value)).await }).await
        };

        set("before").await.unwrap();
        let revocation = store.write(|write| TokenRow::find(write.sql, "ci")?.unwrap().delete(write.sql));
        assert!(matches!(set("after").await, Err(StoreError::Revoked)));
        revocation.await.unwrap();
        assert_eq!(store.read(|sql| settings::get(sql, "depth")).await.unwrap().unwrap(), "before");
    }
}
