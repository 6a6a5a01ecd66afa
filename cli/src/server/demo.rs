//! `stackhasher demo`: a temporary server, with real crashes sent through the real pipeline.

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use bucket::service::Triage;
use crash::{BlobHash, BucketStatus, Channel, CrashId, Fields};
use symbolicate::service::Label;
use web::App;

use crate::config::Config;

macro_rules! fixtures {
    ($folder:literal: $($name:literal),* $(,)?) => {
        &[$(($name, include_bytes!(concat!("../../../fixtures/", $folder, "/", $name)))),*]
    };
}

const SYMBOLS: &[(&str, &[u8])] = fixtures! { "symbols":
    "linux-4.2.0/till", "linux-4.2.0/till.debug", "linux-4.3.0/till",
    "windows-4.2.0/till.exe", "windows-4.2.0/till.pdb",
};

const TILL: &[(&str, &[u8])] = fixtures! { "crashes":
    "windows-4.2.0-null-write.dmp", "windows-4.2.0-bad-read.dmp", "windows-4.2.0-assert.dmp",
    "windows-4.2.0-divide.dmp", "windows-4.2.0-null-write.windbg.txt",
    "linux-4.2.0-null-write.dmp", "linux-4.2.0-handled.dmp", "linux-4.2.0-bad-read.dmp",
    "linux-4.2.0-abort.dmp", "linux-4.2.0-divide.dmp", "linux-4.2.0-overflow.dmp",
    "linux-4.2.0-assert.core.zst", "linux-4.2.0-null-write.gdb.txt",
    "linux-4.3.0-null-write.dmp", "linux-4.3.0-bad-read.dmp",
};

const BACK_OFFICE: &[(&str, &[u8])] = fixtures! { "crashes":
    "java-nightly.log", "java-inventory.log", "java-billing.log",
};

/// Samples whose buckets are resolved in 4.3.0, with a workaround. The first comes back in 4.3.0.
const FIXES: [(&str, &str); 2] = [
    ("windows-4.2.0-bad-read.dmp", "Reload the catalogue after a price change."),
    ("windows-4.2.0-assert.dmp", "Switch the card terminal on before the till."),
];

const CUSTOMERS: [&str; 4] = ["Corner shop", "Garden centre", "Station kiosk", "Book store"];

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct DemoArgs {
    /// The address to answer on [default: 127.0.0.1:8080]
    #[arg(long, env = "STACKHASHER_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
}

/// Takes no other setting, so that it cannot put its samples into a real installation.
pub fn run(args: DemoArgs) -> Result<ExitCode> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let data = Some(folder.path().to_owned());
    super::block_on(super::run(
        Config { data, listen: args.listen, ..Config::default() },
        send_samples,
    ))?;
    Ok(ExitCode::SUCCESS)
}

async fn send_samples(app: &App) -> Result<()> {
    for (name, bytes) in SYMBOLS {
        let mut file = tempfile::NamedTempFile::new_in(app.records.blobs().folder().scratch())?;
        file.write_all(bytes)?;
        let (product, version) =
            (Some("till".to_owned()), name.split(['-', '/']).nth(1).map(Into::into));
        let name = crash::base_name(name).to_owned();
        app.symbols.add(file.path(), &Label { name, product, version }).await?;
    }
    let till = TILL.iter().map(|sample| (sample, "till", sample.0.split('-').nth(1)));
    let back_office = BACK_OFFICE.iter().map(|sample| (sample, "back office", Some("2.1")));
    for (((name, bytes), product, version), customer) in
        till.chain(back_office).zip(CUSTOMERS.iter().cycle())
    {
        let fields = Fields {
            product: Some(product.to_owned()),
            version: version.map(Into::into),
            customer: Some((*customer).to_owned()),
            ..Fields::named(*name)
        };
        let mut spool = app.records.blobs().spool();
        spool.append(bytes).await?;
        app.intake.accept(spool, fields, Channel::Upload).await?;
        if let Some((_, workaround)) = FIXES.iter().find(|(sample, _)| sample == name) {
            tokio::time::timeout(PATIENCE, resolve(app, bytes, workaround))
                .await
                .with_context(|| format!("the sample {name} was not analysed"))??;
        }
    }
    Ok(())
}

async fn resolve(app: &App, dump: &[u8], workaround: &str) -> Result<()> {
    let id = CrashId::of_dump(&BlobHash::of(dump));
    let crash = loop {
        match records::crashes::get(app.db(), &id).await? {
            Some(crash) => break crash,
            None => tokio::time::sleep(Duration::from_millis(5)).await,
        }
    };
    let fix = Triage {
        fixes: None,
        status: Some(BucketStatus::Resolved),
        fixed_in: Some("4.3.0".to_owned()),
        note: Some(workaround.to_owned()),
        ticket: None,
    };
    app.buckets.triage(&crash.bucket_id, fix, &app.tally, "demo").await.map(drop)
}
