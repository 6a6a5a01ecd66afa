//! Whom an erasure reaches, what it reports, and what goes on beside it.

use serde_json::json;

use super::{assert_clean, erase, restored, start_erasing, summary, total};
use crate::harness::{Install, Run, S3Bucket, dated_dump, eventually, logged_trace, unreadable};
use crate::jobs::{bucket_path, counts, job, lines, run};

#[test]
fn a_customer_is_matched_in_any_letter_case_and_unicode_form_and_between_spaces() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let spellings = ["Acme", "ACME", "Caf\u{e9} Nord", "CAFE\u{301} NORD", "Acme Two", "Cafe Nord"];
    for (serial, customer) in spellings.into_iter().enumerate() {
        let query = format!("name={serial}.log&customer={customer}");
        server.crash_of(&query, logged_trace("cart", serial, "no item"));
    }
    run(&server, &format!("export {}", s3.url("out")));

    for customer in ["acme", " cafe\u{301} nord\u{a0}"] {
        let erase = |flag| server.command("erase --customer").args([customer, flag]).succeeds();
        let [preview, printed] = ["--dry-run", "--yes"].map(erase);
        assert!(printed.contains("erased 2 uploads and 2 crashes"), "{customer}: {printed}");
        assert!(preview.contains("would erase 2 uploads"), "{customer}: {preview}");
    }
    for server in [&server, &restored(&s3.url("out")).0] {
        assert_eq!(counts(server), [2, 2, 0]);
        let spared = ["Acme Two", "Cafe Nord"].map(|name| format!("crashes?customer={name}"));
        assert_eq!(spared.map(|list| total(server, &list)), [1, 1]);
    }
}

#[test]
fn erasing_a_customer_that_nobody_has_fails() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    server.crash_of("name=a.log&customer=Acme", logged_trace("cart", 0, "no item"));
    let assert_refused = |customer: &str| {
        let output = server.command("erase --yes --customer").arg(customer).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("no customer"), "{output:?}");
    };
    assert_refused("Acne");
    run(&server, &format!("export {}", s3.url("out")));
    assert_refused("Acne");
    assert_eq!(counts(&server), [1, 1, 0]);

    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    assert_eq!(erase(&server, "Acme"), "erased 0 uploads and 0 crashes");
}

#[test]
fn a_customer_that_only_an_archive_has_is_erased_there() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, export) = (install.start(), format!("export {}", s3.url("out")));
    server.crash_of("name=b.log&customer=Bolt", logged_trace("cart", 0, "no item"));
    run(&server, &export);
    {
        let (successor, _install) = restored(&s3.url("out"));
        successor.crash_of("name=a.log&customer=Acme", logged_trace("cart", 1, "no item"));
        run(&successor, &export);
    }
    let has_acme = || json!(lines(&s3, "out/")).to_string().contains("Acme");
    assert!(has_acme());

    assert_eq!(erase(&server, "acme"), "erased 0 uploads and 0 crashes");
    assert!(!has_acme(), "the archive still has the customer");
    assert_eq!(s3.keys("out/originals/").len(), 1);
    assert_eq!(counts(&restored(&s3.url("out")).0), [1, 1, 0]);
}

#[test]
fn the_summary_counts_every_crash_of_the_uploads_and_shared_ones_too() {
    let install = Install::new();
    let server = install.start();
    server.crash_of("name=till.dmp&customer=Bolt", dated_dump(0));
    server.crash_of("name=till.dmp&customer=Acme", dated_dump(0));
    let log = (0..3).flat_map(|serial| logged_trace("cart", serial, "no item"));
    server.upload("name=a.log&customer=Acme", log.collect());
    server.upload("name=a.png&customer=Acme", unreadable(""));
    assert_eq!(counts(&server), [4, 4, 1]);
    assert_eq!(erase(&server, "Acme"), "erased 3 uploads and 4 crashes");
    assert_eq!(counts(&server), [1, 1, 0]);
}

#[test]
fn an_erased_message_is_not_found_from_then_on() {
    let install = Install::new();
    let server = install.start();
    server.crash_of("name=a.log&customer=Acme", logged_trace("cart", 0, "no quince"));
    server.crash_of("name=b.log&customer=Bolt", logged_trace("cart", 1, "no medlar"));
    let found = |word: &str| {
        ["buckets?", "crashes?", "buckets?thorough=true&"]
            .map(|list| total(&server, &format!("{list}q={word}")) > 0)
    };
    assert_eq!([found("quince"), found("medlar")], [[true; 3]; 2]);
    erase(&server, "Acme");
    assert_eq!([found("quince"), found("medlar")], [[false; 3], [true; 3]]);
}

#[test]
fn an_upload_is_accepted_and_bucketed_in_the_middle_of_a_large_erasure() {
    const LOGS: usize = 100;
    const TRACES: usize = 100;
    let install = Install::new();
    let server = install.start();
    for log in 0..LOGS {
        let traces = (0..TRACES).flat_map(|it| logged_trace("cart", log * TRACES + it, "no item"));
        server.upload(&format!("name={log}.log&customer=Acme"), traces.collect());
    }
    let bucket = bucket_path(&json!({"bucket": server.buckets()[0]}));
    let left = || server.get(&bucket)["count"].as_u64().unwrap() as usize;
    assert_eq!(left(), LOGS * TRACES);

    // How many of the customer's crashes were left before each upload, and once it was bucketed.
    let (id, mut seen) = (start_erasing(&server, "Acme"), Vec::new());
    let is_running = || job(&server, &id)["state"] == "running";
    eventually("crashes go", || (left() < LOGS * TRACES || !is_running()).then_some(()));
    while is_running() {
        let (before, serial) = (left(), seen.len());
        let query = format!("name=b-{serial}.log&customer=Bolt");
        server.crash_of(&query, logged_trace("printer", serial, "no paper"));
        seen.push((before, left()));
    }
    assert!(
        seen.iter().any(|&(before, after)| before < LOGS * TRACES && after > 0),
        "no upload got through between the first crash that went and the last: {seen:?}"
    );
    let erased = format!("erased {LOGS} uploads and {} crashes", LOGS * TRACES);
    assert_eq!(summary(&server, &id), erased);
    assert_eq!(counts(&server), [seen.len() as u64, seen.len() as u64, 0]);
    assert_clean(&install);
}
