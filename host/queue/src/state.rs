//! A connector's `$state`, which its runs keep from one to the next.

use std::sync::Arc;

use serde_json::{Map, Value};
use stepwell_engine::MAX_STATE_BYTES;

use stepwell_base::{Error, Result};
use stepwell_store::Sql;

use crate::queue::Queue;
use crate::tables::connector_states;

/// A name whose value is null is removed. Gives the whole state.
pub(crate) fn change_state(
    sql: &dyn Sql,
    connector_id: &str,
    changes: &Map<String, Value>,
) -> Result<Map<String, Value>> {
    let mut state = connector_states::values(sql, connector_id)?;
    state.extend(changes.clone());
    state.retain(|_, value| !value.is_null());
    if serde_json::to_vec(&state).map_or(0, |json| json.len()) > MAX_STATE_BYTES {
        return Err(Error::invalid("`$state` would pass its limit of 64 KiB; keep a cursor in it, and not the data"));
    }
    connector_states::set_values(sql, connector_id, &state)?;
    Ok(state)
}

impl Queue {
    pub async fn state(&self, connector: &str) -> Result<Map<String, Value>> {
        let connector = self.registry.definitions().require_connector(connector)?;
        Ok(self.store.read(move |sql| connector_states::values(sql, &connector.id)).await?)
    }

    /// Without `changes`, it removes every name. A run that has started keeps the state that it found.
    pub async fn change_state(
        self: &Arc<Self>,
        connector: String,
        changes: Option<Map<String, Value>>,
    ) -> Result<Map<String, Value>> {
        self.write(move |work| {
            let id = &work.write.definitions.require_connector(&connector)?.id;
            if changes.is_none() {
                connector_states::set_values(work.sql, id, &Map::new())?;
            }
            change_state(work.sql, id, &changes.unwrap_or_default())
        })
        .await
    }
}
