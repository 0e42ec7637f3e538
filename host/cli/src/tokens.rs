//! `stepwell token`.

use clap::Subcommand;
use serde_json::json;

use crate::client::{Client, route};
use crate::exit::{Outcome, print};
use crate::show;

/// Make and revoke bearer tokens
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell token create uploader --scope write")]
pub enum Command {
    /// Make a token, and print it this once
    #[command(after_help = "Example:\n  stepwell token create uploader --scope write")]
    Create {
        name: String,
        #[arg(long, value_parser = ["read", "write", "admin"])]
        scope: String,
    },
    /// List tokens, without their values
    #[command(after_help = "Example:\n  stepwell token list")]
    List {
        #[arg(long)]
        json: bool,
    },
    /// Revoke a token
    #[command(after_help = "Example:\n  stepwell token revoke uploader")]
    Revoke {
        /// Its name or id
        name: String,
    },
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let (client, tokens) = (Client::from_environment()?, route(&["tokens"]));
        match self {
            Self::Create { name, scope } => {
                let made = client.post(&tokens, &json!({ "name": name, "scope": scope })).await?;
                print(&format!("{}\n", made["token"].as_str().unwrap_or_default()));
            }
            Self::List { json } => {
                let columns = [("ID", "/tokenId"), ("NAME", "/name"), ("SCOPE", "/scope"), ("CREATED", "/createdAt")];
                show::list(&client.list(&tokens, &[], usize::MAX).await?, json, &columns);
            }
            Self::Revoke { name } => {
                client.delete(&route(&["tokens", &name])).await?;
                print(&format!("revoked the token {name}\n"));
            }
        }
        Ok(())
    }
}
