//! Takes the place of the commands for plugins' authors, in a build without the feature `authoring`.

use clap::Args;
use stepwell_contract::Failure;

use crate::exit::{Outcome, Stop};

/// Not in this build
#[derive(Args)]
pub struct NotBuilt {
    #[arg(allow_hyphen_values = true, hide = true)]
    arguments: Vec<String>,
}

pub type New = NotBuilt;
pub type Build = NotBuilt;
pub type Test = NotBuilt;

impl NotBuilt {
    pub async fn execute(self) -> Outcome {
        Err(Stop::failed(Failure::not_built("tools to make and test plugins and connectors", "authoring")))
    }
}
