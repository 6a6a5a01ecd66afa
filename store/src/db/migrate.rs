//! The schema's versions. A released migration never changes: add the next one.

use anyhow::{Result, bail};
use sqlx::SqlSafeStr;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};

const MIGRATIONS: &[(i64, &str, &str)] = &[
    (1, "streams", include_str!("../../migrations/0001_streams.sql")),
    (2, "uploads", include_str!("../../migrations/0002_uploads.sql")),
    (3, "buckets", include_str!("../../migrations/0003_buckets.sql")),
    (4, "symbols", include_str!("../../migrations/0004_symbols.sql")),
    (5, "jobs", include_str!("../../migrations/0005_jobs.sql")),
    (6, "web", include_str!("../../migrations/0006_web.sql")),
    (7, "upload parts", include_str!("../../migrations/0007_upload_parts.sql")),
    (8, "records", include_str!("../../migrations/0008_records.sql")),
    (9, "corrections", include_str!("../../migrations/0009_corrections.sql")),
    (10, "identity", include_str!("../../migrations/0010_identity.sql")),
    (11, "releases", include_str!("../../migrations/0011_releases.sql")),
    (12, "kinds", include_str!("../../migrations/0012_kinds.sql")),
];

pub fn migrator() -> Migrator {
    let migrations = MIGRATIONS.iter().map(|&(version, name, text)| {
        Migration::new(version, name.into(), MigrationType::Simple, text.into_sql_str(), false)
    });
    Migrator::with_migrations(migrations.collect())
}

pub fn explain(outcome: Result<(), MigrateError>) -> Result<()> {
    match outcome {
        Err(MigrateError::VersionMissing(version)) => bail!(
            "the database has schema version {version}, which is newer than this stackhasher \
             knows; upgrade stackhasher"
        ),
        other => Ok(other?),
    }
}
