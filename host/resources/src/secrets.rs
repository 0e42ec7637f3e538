//! Secrets' values, for the host's own use.

use std::sync::Arc;

use async_trait::async_trait;
use stepwell_config::ResourceKind;
use stepwell_contract::Failure;
use stepwell_egress::NamedSecrets;

use stepwell_base::Keys;
use stepwell_store::Store;

use crate::registry::Registry;
use crate::tables::resources::ResourceRow;

pub struct StoredSecrets {
    store: Store,
    keys: Arc<Keys>,
}

impl Registry {
    pub fn secrets(&self) -> StoredSecrets {
        StoredSecrets { store: self.store.clone(), keys: self.keys.clone() }
    }
}

#[async_trait]
impl NamedSecrets for StoredSecrets {
    async fn value_of(&self, name: &str) -> stepwell_contract::Result<String> {
        let wanted = name.to_owned();
        let row = self.store.read(move |sql| ResourceRow::find(sql, ResourceKind::Secret.name(), &wanted)).await?;
        row.and_then(|row| self.keys.unseal(&row.id, row.sealed.as_ref()?)).ok_or_else(|| {
            Failure::invalid_config(
                "SecretNotFound",
                format!("the secret `{name}` has no value; apply a `kind: secret` of that name with one"),
            )
        })
    }
}
