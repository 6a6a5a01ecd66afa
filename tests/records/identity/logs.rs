//! The same logged crash, in whatever file it comes again.

use std::io::Write;
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use super::{bundle, count_after, crashes};
use crate::harness::{Install, Run, fixture, fixture_bytes, stackhasher};
use crate::records::{assert_clean, total};

/// Three traces, as they were logged on a day of December 2025.
fn nightly(day: u32) -> Vec<u8> {
    let log = String::from_utf8(fixture_bytes("crashes/java-nightly.log")).unwrap();
    let date = log.split(' ').next().unwrap();
    log.replace(date, &format!("2025-12-{day:02}")).into_bytes()
}

/// One with no time stamp before it.
fn bare_trace() -> Vec<u8> {
    let log = String::from_utf8(fixture_bytes("crashes/java-billing.log")).unwrap();
    log.split_once('\n').unwrap().1.into()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn tomorrow_s_bundle_adds_only_its_new_crashes() {
    let install = Install::new();
    let server = install.start();
    let (bare, dump) = (bare_trace(), fixture_bytes("crashes/linux-4.2.0-null-write.dmp"));
    let today =
        [("app.log", &*nightly(1)), ("jobs.log", &nightly(2)), ("out", &bare), ("a.dmp", &dump)];
    assert_eq!(count_after(&server, "name=1.zip&customer=Acme&case=1", &bundle(&today)), 8);

    let grown = [&nightly(1)[..], b"2025-12-03 09:00:00 INFO idle\n"].concat();
    let rotated = gzip(&nightly(2));
    let mut tomorrow =
        vec![("app.log", &*grown), ("jobs.log.1.gz", &rotated), ("out", &bare), ("a.dmp", &dump)];
    assert_eq!(count_after(&server, "name=2.zip&customer=acme&case=2", &bundle(&tomorrow)), 8);
    assert_eq!(count_after(&server, "name=app (1).log&customer=Acme", &nightly(1)), 8);
    assert_eq!(["case=1", "case=2"].map(|it| total(&server, &format!("crashes?{it}"))), [8, 8]);

    let new = nightly(4);
    tomorrow.push(("jobs.log", &new));
    assert_eq!(count_after(&server, "name=3.zip&customer=Acme", &bundle(&tomorrow)), 11);
    assert_clean(&install);
}

#[test]
fn equal_traces_stay_apart_by_time_sender_and_place() {
    let install = Install::new();
    let server = install.start();
    let count =
        |query: &str, log: &[u8]| count_after(&server, &format!("name=app.log&{query}"), log);
    assert_eq!(count("customer=Acme&install_id=lane-1", &nightly(1)), 3);
    assert_eq!(count("customer=Acme&install_id=lane-1", &nightly(2)), 6);
    assert_eq!(count("customer=Acme&install_id=lane-2", &nightly(1)), 9);
    assert_eq!(count("customer=Umbrella", &nightly(1)), 12);

    let trace = bare_trace();
    assert_eq!(count("customer=Bolt", &trace.repeat(2)), 14);
    assert_eq!(count("customer=Bolt", &trace.repeat(3)), 15);
    let after = |lines: &str| [lines.as_bytes(), &trace].concat();
    assert_eq!(count("customer=Cogs", &after("opening the ledger of lane 1\n")), 16);
    assert_eq!(count("customer=Cogs", &after("closing the day for lane 7\n")), 17);
    assert_clean(&install);
}

#[test]
fn a_log_from_the_agent_and_by_hand_counts_once() {
    let install = Install::new();
    let server = install.start();
    std::fs::create_dir(install.path("logs")).unwrap();
    for days in [1, 2] {
        let log = Vec::from_iter((1..=days).map(nightly)).concat();
        std::fs::write(install.path("logs/app.log"), log).unwrap();
        let mut agent = stackhasher();
        agent.args([
            "agent",
            "--once",
            "--settle",
            "0.1",
            "--customer",
            "Acme",
            "--server",
            &server.url,
        ]);
        agent.arg("--watch").arg(install.path("logs")).arg("--state").arg(install.path("state"));
        agent.succeeds();
    }
    assert_eq!(server.settled()["crashes"], 6);
    let log = [1, 2, 3].map(nightly).concat();
    assert_eq!(count_after(&server, "name=app.log&customer=Acme&case=7", &log), 9);
}

#[test]
fn an_old_trace_keeps_its_version_and_reopens_nothing() {
    let install = Install::new();
    let server = install.start();
    let first = server.crash_of("name=app.log&customer=Acme&version=4.2.0", nightly(1));
    server.crash_of("name=app.log&customer=Bolt", nightly(1));
    let bucket = crate::jobs::bucket_path(&first);
    server.send(Method::PATCH, &bucket, &json!({"status": "resolved", "fixed_in": "4.3.0"}));
    let before = server.get("/api/v1/crashes?customer=Acme")["items"].take();

    let grown = [&nightly(1)[..], b"2025-12-09 09:00:00 INFO upgraded\n"].concat();
    for customer in ["Acme", "Bolt"] {
        let query = format!("name=app.log.1&customer={customer}&version=4.3.0");
        assert_eq!(count_after(&server, &query, &grown), 6);
    }
    assert_eq!(server.get("/api/v1/crashes?customer=Acme")["items"], before);
    assert_eq!(total(&server, "crashes?version=4.3.0"), 0);
    assert_eq!(server.get(&bucket)["status"], "resolved");

    let upload = server.upload("name=b.log&customer=Acme&case=2&version=4.3.0", grown.clone());
    server.settled();
    for page in [format!("/uploads/{upload}"), "/case?customer=Acme&case=2".to_owned()] {
        let page = server.text(&page);
        assert!(page.contains("fixed in 4.3.0") && !page.contains("back after"), "{page}");
        assert!(page.contains("4.2.0"), "{page}");
    }
    let customer = server.text("/customer?customer=Acme");
    assert!(customer.contains("4.2.0") && customer.contains("4.3.0"), "{customer}");

    let again = [grown, nightly(10)].concat();
    assert_eq!(count_after(&server, "name=app.log&customer=Acme&version=4.3.0", &again), 9);
    assert_eq!(server.get(&bucket)["status"], "open");
}

#[test]
fn copies_that_arrive_together_count_once() {
    let install = Install::new();
    let server = install.start();
    crate::records::together(4, 24, |serial| {
        server.upload(&format!("name={serial}.log&customer=Acme"), nightly(1 + serial as u32 % 2))
    });
    assert_eq!(server.settled()["crashes"], 6);
    assert_clean(&install);
}

#[test]
fn what_the_last_release_stored_is_recognised() {
    let install = Install::on_defaults();
    let packed = fixture("upgrade/damaged/data-v1-leftovers.tar.gz");
    Command::new("tar").arg("-xzf").arg(packed).current_dir(install.path("")).succeeds();
    let server = install.start();
    let logged = crashes(&server, "customer=Bolt");
    let logged = Vec::from_iter(logged.iter().filter(|crash| crash["format"] == "java"));
    let before = server.settled()["crashes"].as_u64().unwrap();
    assert!(!logged.is_empty());
    for crash in
        logged.iter().filter(|crash| crash["reports"] != json!([]) && !crash["reports"].is_null())
    {
        let reports = server.get(&format!("{}/reports", crate::jobs::crash_path(crash)));
        let log = server.download(reports["items"][0]["original"].as_str().unwrap()).unwrap();
        let grown = [&log[..], b"2026-01-01 09:00:00 INFO idle\n"].concat();
        let again = server.crash_of("name=renamed.log&customer=Bolt", grown);
        assert_eq!(again["id"], crash["id"]);
    }
    assert_eq!(server.settled()["crashes"], before);
}
