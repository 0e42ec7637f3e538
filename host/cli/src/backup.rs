//! `stepwell backup` and `stepwell restore`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use stepwell_egress::{Egress, EgressSettings, SecretsFromEnvironment};
use stepwell_service::{ContentLocation, Copied, Deployment, ErrorCode};

use crate::exit::{Outcome, Stop, print};

#[derive(Args)]
pub struct StorageOptions {
    /// The folder that holds the service's data
    #[arg(long, value_name = "DIR", env = "STEPWELL_DATA")]
    data: PathBuf,
    /// PostgreSQL, which hosts may share, in place of SQLite in that folder
    #[arg(long, value_name = "postgres://USER@HOST/DATABASE", env = "STEPWELL_DATABASE", hide_env_values = true)]
    database: Option<String>,
}

impl StorageOptions {
    /// The URL is read here, since the parser of flags would quote one that is wrong, password and all.
    pub fn deployment(&self) -> Outcome<Deployment> {
        Ok(Deployment {
            data: self.data.clone(),
            database: self.database.as_deref().map(str::parse).transpose().map_err(Stop::Invalid)?,
        })
    }
}

/// Copy a service's data as of one moment, while it runs
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell backup backups/monday --data ./data")]
pub struct Backup {
    /// A new folder. It gets the master key too, so keep it as safe as the data folder.
    to: PathBuf,
    #[command(flatten)]
    storage: StorageOptions,
}

/// Fill a new data folder or database from a backup
#[derive(Args)]
#[command(
    after_help = "Example:\n  stepwell restore backups/monday --data ./new --database postgres://stepwell@db/stepwell --content s3://scans/content"
)]
pub struct Restore {
    from: PathBuf,
    #[command(flatten)]
    storage: StorageOptions,
    /// Put the backup's files in S3, not in the data folder
    #[arg(long, value_name = "s3://BUCKET/ROOT", env = "STEPWELL_CONTENT")]
    content: Option<ContentLocation>,
}

fn report(copied: stepwell_service::Result<Copied>) -> Outcome {
    let Copied { rows, files, has_key } = copied
        .map_err(|error| if error.code == ErrorCode::Invalid { Stop::invalid(error) } else { Stop::failed(error) })?;
    let key = if has_key { "and the master key" } else { "but no master key: keep STEPWELL_MASTER_KEY" };
    print(&format!("Copied {rows} rows and {files} files, {key}\n"));
    Ok(())
}

impl Backup {
    pub async fn execute(self) -> Outcome {
        stepwell_egress::install_tls_provider();
        report(self.storage.deployment()?.back_up(&self.to).await)
    }
}

impl Restore {
    pub async fn execute(self) -> Outcome {
        stepwell_egress::install_tls_provider();
        let settings = EgressSettings { http_timeout: Duration::from_secs(60), ..EgressSettings::default() };
        let content =
            self.content.map(|location| (Egress::new(settings, Arc::new(SecretsFromEnvironment)).own_s3(), location));
        report(self.storage.deployment()?.restore(&self.from, content).await)
    }
}
