//! Erasing one of two customers who sent the same bytes.

use aws_sdk_s3::types::StorageClass;
use serde_json::{Value, json};

use super::{
    assert_clean, erase, original, restored, retention, start_erasing, summary, together, total,
};
use crate::harness::{Install, S3Bucket, Server, dated_dump, eventually, logged_trace};
use crate::jobs::{counts, job, lines, original_key, run};

const ACME: &str = "name=acme.dmp&customer=Acme&case=acme-1042&product=acme-till&version=1.0-acme";
const BOLT: &str = "name=bolt.dmp&customer=Bolt&case=4001&product=kiosk&version=2.0";

/// Sends one dump with each query, and gives Bolt's upload.
fn send_twice(server: &Server, queries: [&str; 2]) -> String {
    let uploads = queries.map(|query| server.finished(&server.upload(query, dated_dump(0))));
    assert_eq!(counts(server), [2, 1, 0]);
    let bolts = uploads.iter().find(|upload| upload["name"] == "bolt.dmp").unwrap();
    bolts["id"].as_str().unwrap().to_owned()
}

/// Does not wait for the pipeline, since the crash has to be Bolt's at once. Gives its path.
#[track_caller]
fn assert_listed_as_bolts(server: &Server, upload: &str) -> String {
    let list = server.get("/api/v1/crashes");
    assert_eq!(list["total"], 1, "Bolt's crash is missing");
    let crash = &list["items"][0];
    let labels = ["customer", "case", "product", "version", "upload_id"].map(|key| &crash[key]);
    assert_eq!(labels, ["Bolt", "4001", "kiosk", "2.0", upload]);
    assert_eq!(total(server, "crashes?customer=Acme"), 0);
    assert_eq!(counts(server), [1, 1, 0]);
    format!("/api/v1/crashes/{}", crash["id"].as_str().unwrap())
}

#[track_caller]
fn assert_bolts(server: &Server, upload: &str) {
    let crash = server.get(&assert_listed_as_bolts(server, upload));
    let labels = ["customer", "source", "product", "version"].map(|key| &crash[key]);
    assert_eq!(labels, ["Bolt", "bolt.dmp", "kiosk", "2.0"]);
    assert!(crash["frames"][0].is_object() && !mentions_acme(&crash), "{crash}");
}

fn mentions_acme(value: &Value) -> bool {
    value.to_string().to_lowercase().contains("acme")
}

#[test]
fn a_filter_finds_a_shared_crash_under_each_uploads_labels_and_never_mixes_them() {
    let install = Install::new();
    let server = install.start();
    send_twice(&server, [ACME, BOLT]);
    for (filter, expected) in [
        ("", 1),
        ("customer=Acme", 1),
        ("customer=Bolt", 1),
        ("case=acme-1042", 1),
        ("case=4001", 1),
        ("customer=Acme&case=acme-1042", 1),
        ("customer=Bolt&case=4001", 1),
        ("customer=Acme&case=4001", 0),
        ("customer=Bolt&case=acme-1042", 0),
    ] {
        assert_eq!(total(&server, &format!("crashes?{filter}")), expected, "{filter}");
    }
}

#[test]
fn a_shared_dump_is_the_others_in_every_archive_with_no_further_export() {
    for order in [[ACME, BOLT], [BOLT, ACME]] {
        let (install, s3) = (Install::new(), S3Bucket::new());
        let server = install.start();
        let upload = send_twice(&server, order);
        let archives = ["near", "far"].map(|prefix| s3.url(prefix));
        archives.iter().for_each(|url| _ = run(&server, &format!("export {url}")));

        assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
        assert!(!mentions_acme(&json!(lines(&s3, ""))));
        for url in &archives {
            let (copy, second) = restored(url);
            assert_bolts(&copy, &upload);
            assert_eq!(original(&copy, &upload), Ok(dated_dump(0)));
            assert_clean(&second);
        }
        assert_bolts(&server, &upload);
        assert_clean(&install);
    }
}

#[test]
fn a_shared_dump_is_the_others_at_once_even_if_its_original_is_in_glacier() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let upload = send_twice(&server, [ACME, BOLT]);
    run(&server, &format!("export {}", s3.url("out")));
    run(&server, &retention(&install, "warm"));
    let key = original_key("out", &dated_dump(0));
    let put = s3.client.put_object().bucket(&s3.name).key(&key).body(dated_dump(0).into());
    s3.runtime.block_on(put.storage_class(StorageClass::Glacier).send()).unwrap();
    assert_eq!(original(&server, &upload), Err(410));

    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    assert_bolts(&server, &upload);
    assert_eq!(server.finished(&upload)["error"], Value::Null);
    assert_eq!(s3.keys("out/originals/"), [key]);
    assert_clean(&install);
}

#[test]
fn a_shared_dump_that_is_cold_keeps_its_stacks_in_the_archive() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let upload = send_twice(&server, [ACME, BOLT]);
    run(&server, &format!("export {}", s3.url("out")));
    let cooled = run(&server, &retention(&install, "cold"));
    assert!(cooled["summary"].as_str().unwrap().contains("the stacks of 1 crash"), "{cooled}");

    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    assert_bolts(&restored(&s3.url("out")).0, &upload);
    assert_listed_as_bolts(&server, &upload);
    run(&server, &format!("restore {}", s3.url("out")));
    assert_bolts(&server, &upload);
    assert_clean(&install);
}

#[test]
fn the_same_bytes_from_another_customer_during_an_erasure_are_kept() {
    const FILES: usize = 480;
    let bytes = |serial| match serial % 8 {
        0 => dated_dump(serial),
        _ => logged_trace("cart", serial, "no item"),
    };
    let install = Install::new();
    let server = install.start();
    let send = |customer: &str, serial| {
        server.upload(&format!("name=file-{serial}&customer={customer}"), bytes(serial))
    };
    together(16, FILES, |serial| send("Acme", serial));
    assert_eq!(counts(&server), [FILES as u64, FILES as u64, 0]);

    // Half of the senders hold back until records go, since the files go after those.
    let id = start_erasing(&server, "Acme");
    let is_deleting = || {
        let job = job(&server, &id);
        (job["objects"] != 0 || job["state"] != "running").then_some(())
    };
    let uploads = together(16, FILES, |serial| {
        if serial % (FILES / 8) == 0 {
            eventually("the erasure deletes", is_deleting);
        }
        send("Bolt", serial)
    });
    let erased = summary(&server, &id);

    let is_lost = |serial: &usize| original(&server, &uploads[*serial]) != Ok(bytes(*serial));
    assert_eq!((0..FILES).filter(is_lost).count(), 0, "acknowledged originals are gone");
    assert_eq!(counts(&server), [FILES as u64, FILES as u64, 0]);
    let labelled = ["Acme", "Bolt"].map(|name| total(&server, &format!("crashes?customer={name}")));
    assert_eq!(labelled, [0, FILES as u64]);
    assert_eq!(erased, format!("erased {FILES} uploads and {FILES} crashes"));
    assert_clean(&install);
}
