//! What `check` finds, what `check --repair` mends, and what neither may take for a fault.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use reqwest::blocking::RequestBuilder;

use super::{assert_clean, original, problems, start_erasing, summary, together};
use crate::harness::{Install, Load, Run, S3Bucket, dated_dump, eventually, logged_trace};
use crate::jobs::{counts, job};

const STRAY: &[u8] = b"nobody sent this";

/// `plant` stores [`STRAY`] at a path among the blobs, and `exists` tells whether it is there.
fn assert_stray_blob_goes(install: &Install, plant: impl Fn(&str), exists: impl Fn(&str) -> bool) {
    let server = install.start();
    let log = logged_trace("cart", 0, "no item");
    let upload = server.upload("name=a.log", log.clone());
    server.settled();
    let hash = blake3::hash(STRAY).to_hex();
    let path = format!("blobs/{}/{hash}", &hash[..2]);
    plant(&path);

    let report = problems(&mut install.command("check"));
    let named: Vec<_> = report.lines().filter(|it| it.contains("nothing refers to")).collect();
    assert!(matches!(named[..], [line] if line.contains(hash.as_str())), "{report}");
    assert!(exists(&path), "a plain check changes nothing");
    let mended = install.command("check --repair").succeeds();
    assert!(mended.contains(hash.as_str()) && !exists(&path), "{mended}");
    assert_clean(install);
    assert_eq!(original(&server, &upload), Ok(log));
}

#[test]
fn a_blob_that_nothing_refers_to_is_named_and_deleted() {
    let install = Install::on_defaults();
    let plant = |path: &str| {
        std::fs::create_dir_all(install.data().join(path).parent().unwrap()).unwrap();
        std::fs::write(install.data().join(path), STRAY).unwrap();
    };
    assert_stray_blob_goes(&install, plant, |path| install.data().join(path).exists());
}

#[test]
fn a_blob_in_s3_that_nothing_refers_to_is_named_and_deleted() {
    let (mut install, s3) = (Install::on_defaults(), S3Bucket::new());
    install.backends.extend(["--blobs".to_owned(), s3.url("blobs")]);
    let plant = |path: &str| s3.put(path, STRAY.to_vec());
    assert_stray_blob_goes(&install, plant, |path| !s3.keys(path).is_empty());
}

#[test]
fn wrong_counts_are_mended_beside_a_server() {
    let install = Install::on_defaults();
    let server = install.start();
    let crash = server.crash_of("name=a.log", logged_trace("cart", 0, "no item"));
    let bucket = crash["bucket"]["id"].as_str().unwrap();
    install.execute("UPDATE buckets SET count = 9");
    install.execute("UPDATE counters SET value = 7 WHERE name = 'uploads'");
    assert_eq!(counts(&server), [7, 9, 0]);

    assert!(problems(&mut install.command("check")).contains(bucket));
    let mended = install.command("check --repair").succeeds();
    assert!(mended.contains(bucket), "{mended}");
    assert_clean(&install);
    assert_eq!(counts(&server), [1, 1, 0]);
    assert_eq!(server.buckets()[0]["count"], 1);
}

#[test]
fn checking_and_repairing_beside_a_busy_server_touch_nothing() {
    let install = Install::new();
    let server = install.start();
    let load = Load::start(&server);
    for _ in 0..6 {
        load.wait_for_more(3);
        assert_clean(&install);
        install.command("check --repair").succeeds();
    }
    load.assert_counted_once(&server);
    assert_clean(&install);
}

/// With many senders, some always have their files stored and their records not yet.
#[test]
fn check_is_clean_after_a_kill_amid_uploads() {
    const SENDERS: usize = 16;
    let install = Install::new();
    for round in 0..3 {
        let (server, acknowledged) = (install.start(), AtomicUsize::new(0));
        let request = |serial: usize| -> RequestBuilder {
            let log = logged_trace("cart", 1000 * round + serial, "no item");
            match serial % 5 {
                0 => server.report("", ("till.dmp", &dated_dump(serial)), ("app.log", &log)),
                _ => server.request(reqwest::Method::POST, "/api/v1/uploads").body(log),
            }
        };
        together(SENDERS, SENDERS * 8, |serial| {
            let is_accepted = request(serial).send().is_ok_and(|it| it.status().is_success());
            if is_accepted && acknowledged.fetch_add(1, SeqCst) == SENDERS + 7 * round {
                server.signal(rustix::process::Signal::KILL);
            }
        });
        drop(server);
        assert_clean(&install);
    }
    install.start().settled();
    assert_clean(&install);
}

#[test]
fn check_is_clean_after_a_kill_amid_an_erasure() {
    let install = Install::new();
    let server = install.start();
    server.crash_of("name=till.dmp&customer=Acme", dated_dump(0));
    server.crash_of("name=till.dmp&customer=Bolt", dated_dump(0));
    together(16, 599, |serial| {
        server.upload("name=a.log&customer=Acme", logged_trace("cart", serial, "no item"))
    });
    server.settled();
    let id = start_erasing(&server, "Acme");
    eventually("the erasure deletes", || (job(&server, &id)["objects"] != 0).then_some(()));
    drop(server);
    assert_clean(&install);

    let server = install.start();
    assert_eq!(summary(&server, &id), "erased 600 uploads and 600 crashes");
    assert_eq!(counts(&server), [1, 1, 0]);
    assert_clean(&install);
}
