//! Choosing and opening the database, the blob store and the streams, each on its own.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use records::Records;
use store::{Backoff, Blobs, DataFolder, Db, S3, S3Url};
use stream::Streams;

use crate::config::Config;

const DEFAULT_DATA: &str = "stackhasher-data";

#[derive(clap::Args, Default)]
pub struct BackendArgs {
    /// The folder for the database, uploads and caches [default: stackhasher-data]
    #[arg(long, env = "STACKHASHER_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// postgres://USER@HOST/DATABASE, in place of SQLite in the data folder
    #[arg(long, env = "STACKHASHER_DATABASE", value_name = "URL", hide_env_values = true)]
    database: Option<String>,
    /// s3://BUCKET/PREFIX for uploads and symbols, in place of the data folder
    #[arg(long, env = "STACKHASHER_BLOBS", value_name = "URL")]
    blobs: Option<S3Url>,
    /// pravega://HOST:PORT/SCOPE, in place of tables in the database
    #[arg(long, env = "STACKHASHER_STREAM", value_name = "URL")]
    stream: Option<String>,
}

impl BackendArgs {
    pub fn apply_to(self, config: &mut Config) {
        config.data = self.data.or(config.data.take());
        config.database = self.database.or(config.database.take());
        config.blobs = self.blobs.or(config.blobs.take());
        config.stream = self.stream.or(config.stream.take());
    }
}

pub struct Backends {
    pub records: Records,
    pub s3: S3,
}

impl Backends {
    /// For a server. It waits for a PostgreSQL that is still starting.
    pub async fn open(config: &Config) -> Result<Self> {
        let Some(url) = &config.database else {
            let folder = DataFolder::open_alone(data_path(config))?;
            let db = Db::sqlite(&folder.database()).await?;
            return Self::around(config, folder, db).await;
        };
        let mut backoff = Backoff::new("connecting to the database");
        let db = loop {
            match Db::postgres(url).await {
                Err(error) if !Db::is_unreachable(&error) => return Err(error),
                outcome => match backoff.check(outcome).await {
                    Some(db) => break db,
                    None => continue,
                },
            }
        };
        Self::around(config, DataFolder::open(data_path(config))?, db).await
    }

    /// For a command that works beside a running server.
    pub async fn open_beside(config: &Config) -> Result<Self> {
        let folder = DataFolder::open(data_path(config))?;
        let db = match &config.database {
            Some(url) => Db::postgres(url).await?,
            None => Db::sqlite(&folder.database()).await?,
        };
        Self::around(config, folder, db).await
    }

    async fn around(config: &Config, folder: DataFolder, db: Db) -> Result<Self> {
        let s3 = S3::new(config.s3.clone());
        let cache_bytes = config.s3.cache_size.as_u64();
        let blobs =
            Blobs::new(Arc::new(folder), &db, s3.clone(), config.blobs.clone(), cache_bytes);
        let streams = match &config.stream {
            Some(url) => Streams::pravega(db, &Records::topics(), url, &config.pravega)?,
            None => Streams::embedded(db, &Records::topics()),
        };
        Ok(Self { records: Records::open(streams, blobs).await?, s3 })
    }
}

pub fn data_path(config: &Config) -> &Path {
    config.data.as_deref().unwrap_or(DEFAULT_DATA.as_ref())
}
