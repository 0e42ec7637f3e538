//! Why the queue ends a run, or refuses to start one.

use stepwell_contract::Failure;

use stepwell_base::{Error, Result};
use stepwell_resources::Definition;

pub(crate) const CHAIN_TOO_DEEP: &str =
    "the chain stops here: five connectors have run one after another on each other's output";

pub(crate) fn chain_too_deep() -> Failure {
    Failure::permanent("ChainTooDeep", CHAIN_TOO_DEEP)
}

pub(crate) fn disabled() -> Failure {
    let fix = "once the cause is fixed, run `stepwell connector enable NAME --replay`";
    Failure::permanent("ConnectorDisabled", format!("its failure policy had disabled the connector; {fix}"))
}

pub(crate) fn connector_deleted() -> Failure {
    Failure::other("ConnectorDeleted", "its connector was deleted before the run had ended, so no more steps ran")
}

pub(crate) fn cancelled() -> Failure {
    Failure::other("Cancelled", "the run was cancelled; retry it to go on from where it was")
}

pub(crate) fn still_tripped(connector: &Definition) -> Error {
    Error::conflict(format!(
        "its failure policy has disabled `{0}`; run `stepwell connector enable {0}` first",
        connector.name
    ))
}

pub(crate) fn overtaken(later_id: &str) -> Failure {
    let message = format!(
        "a later run on the same asset or file, {later_id}, has overtaken this one, which would put older data in \
         place of newer; to send it all the same, retry it with `--force`"
    );
    Failure::permanent("Overtaken", message)
}

pub(crate) fn require_enabled(connector: &Definition) -> Result<()> {
    if connector.plan.connector.enabled {
        return Ok(());
    }
    let name = &connector.name;
    Err(Error::conflict(format!("`{name}` is disabled by its own config; apply it with `enabled: true` first")))
}
