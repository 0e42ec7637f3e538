//! `stepwell plugin`.

#[cfg(feature = "authoring")]
mod author;
mod inspect;
mod operate;

use clap::Subcommand;

use crate::exit::Outcome;
#[cfg(not(feature = "authoring"))]
use crate::no_authoring as author;

/// Write, test and install plugins
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell plugin new chat-notify --lang python")]
pub enum Command {
    New(author::New),
    Build(author::Build),
    Test(Box<author::Test>),
    Inspect(inspect::Inspect),
    Install(operate::Install),
    List(operate::List),
    Limit(operate::Limit),
    Rollback(operate::Rollback),
}

impl Command {
    pub async fn execute(self) -> Outcome {
        match self {
            Self::New(new) => new.execute().await,
            Self::Build(build) => build.execute().await,
            Self::Test(test) => test.execute().await,
            Self::Inspect(inspect) => inspect.execute().await,
            Self::Install(install) => install.execute().await,
            Self::List(list) => list.execute().await,
            Self::Limit(limit) => limit.execute().await,
            Self::Rollback(rollback) => rollback.execute().await,
        }
    }
}
