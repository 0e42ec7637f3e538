//! Opens where a host keeps what it has: its folder, its database and its files' content.

use std::sync::Arc;

use stepwell_egress::{Egress, EgressSettings};

use stepwell_base::{
    CONTENT_FOLDER, Cluster, DATABASE_FILE, DataFolder, Error, KEY_FILE, Keys, Result, StoredRefreshTokens,
};
use stepwell_record::S3Content;
use stepwell_resources::Registry;
use stepwell_store::{ContentStore, FolderContent, Location, Pool, Store, StoreError};

use crate::settings::Settings;

pub(crate) struct Storage {
    pub data_folder: DataFolder,
    pub store: Store,
    pub keys: Arc<Keys>,
    pub cluster: Option<Cluster>,
    pub content_folder: FolderContent,
}

impl Storage {
    pub async fn open(settings: &Settings) -> Result<Self> {
        let data = &settings.data;
        let in_folder = |error: Error| Error { message: format!("{}: {error}", data.display()), ..error };
        let data_folder = DataFolder::lock(data).map_err(in_folder)?;
        let cluster = match &settings.database {
            Some(server) => Some(Cluster::new(server.clone(), data, settings.lease, settings.clock.clone())?),
            None => None,
        };
        let location = match &cluster {
            Some(cluster) => Location::Server(cluster.server.clone()),
            None => Location::File(data.join(DATABASE_FILE)),
        };
        let pool = match tokio::task::spawn_blocking(move || Pool::open(&location)).await.map_err(Error::internal)? {
            Ok(pool) => pool,
            Err(error) if cluster.is_some() => return Err(error.into()),
            Err(error) => return Err(in_folder(error.into())),
        };
        let store = Store { database: Arc::new(pool) };
        let keys = Arc::new(Keys::open(settings.master_key.as_deref(), &data.join(KEY_FILE), &store).await?);
        let content_folder = FolderContent::open(&data.join(CONTENT_FOLDER))
            .map_err(|error| in_folder(StoreError::from(error).into()))?;
        Ok(Self { data_folder, store, keys, cluster, content_folder })
    }
}

/// The two need each other: steps read the content store as a bucket, and content in S3 is reached through the egress.
pub(crate) fn open_egress_and_content(
    settings: &Settings,
    mut egress: EgressSettings,
    registry: &Registry,
    folder: FolderContent,
) -> (Arc<Egress>, Arc<dyn ContentStore>) {
    egress.content_in_s3 = settings.content.clone().map(|location| (location.bucket, location.root));
    egress.content_folder = settings.content.is_none().then(|| settings.data.join(CONTENT_FOLDER));
    egress.refresh_tokens = Some(Arc::new(StoredRefreshTokens {
        store: registry.store.clone(),
        keys: registry.keys.clone(),
        clock: registry.clock.clone(),
        is_shared: registry.cluster.is_some(),
    }));
    let secrets = Arc::new(registry.secrets());
    let egress = match &settings.network {
        Some(script) => Egress::scripted(script.clone(), secrets),
        None => Egress::new(egress, secrets),
    };
    let content: Arc<dyn ContentStore> = match settings.content.clone() {
        Some(location) => Arc::new(S3Content { s3: egress.own_s3(), location, scratch: folder }),
        None => Arc::new(folder),
    };
    (egress, content)
}
