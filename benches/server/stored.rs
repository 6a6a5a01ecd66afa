//! The cost of a crash on a server that already holds many.

use std::sync::Arc;

use anyhow::Result;
use crash::{Channel, Fields};
use ingest::Intake;
use records::Records;
use store::{Blobs, DataFolder, Db, S3};
use stream::Streams;

use crate::Workload;
use crate::harness::{Install, java_log};

const CRASHES_PER_BUG: usize = 50;
const PER_COMMIT: usize = 10_000;

pub fn compare(workload: &Workload) {
    let [fewer, more] = [100_000, 1_000_000].map(|stored| {
        let install = Install::on_defaults();
        tokio::runtime::Runtime::new().unwrap().block_on(queue_logs(&install, stored)).unwrap();
        let server = install.start();
        while server.get("/api/v1/status")["pending"] != 0 {
            std::thread::sleep(std::time::Duration::from_secs(2));
        }
        assert!(server.terminate().success());
        // Lets the disk finish with the filling.
        rustix::fs::sync();
        let started = std::time::Instant::now();
        install.start().get("/readyz");
        println!("start to ready with {stored} stored: {:.0?}", started.elapsed());
        workload.load(&format!("with {stored} stored"), "", &[workload.start(&install, &[])])
    });
    println!("cost per crash with ten times as many stored: {:.2}x", more / fewer);
}

/// Records uploads for the real stages to work. Each bug's log comes from many customers.
async fn queue_logs(install: &Install, count: usize) -> Result<()> {
    let folder = Arc::new(DataFolder::open(&install.data())?);
    let db = Db::sqlite(&folder.database()).await?;
    let blobs = Blobs::new(folder, &db, S3::default(), None, 0);
    let streams = Streams::embedded(db.clone(), &Records::topics());
    let records = Records::open(streams, blobs.clone()).await?;
    let mut logs = Vec::new();
    for bug in 0..count / CRASHES_PER_BUG {
        let letters = bug
            .to_string()
            .bytes()
            .map(|digit| char::from(digit - b'0' + b'a'))
            .collect::<String>();
        let mut spool = blobs.spool();
        spool.append(&java_log(&letters, 0)).await?;
        logs.push(blobs.put(spool).await?.blob);
    }
    for first in (0..count).step_by(PER_COMMIT) {
        let describe = |serial: usize| {
            let customer = Some(format!("customer {}", serial % 1999));
            let fields = Fields { customer, ..Fields::named(format!("{serial}.log")) };
            Intake::describe(logs[serial % logs.len()].clone(), fields, Channel::Import)
        };
        let uploads = (first..first + PER_COMMIT).map(describe).collect::<Result<Vec<_>>>()?;
        let mut tx = db.begin().await?;
        records.add_uploads(&mut tx, &uploads.iter().collect::<Vec<_>>()).await?;
        tx.commit().await?;
    }
    db.close().await;
    Ok(())
}
