//! A data folder in which an earlier release ran into its faults; see `fixtures/upgrade/README.md`.

use std::process::Command;

use serde_json::Value;

use super::{assert_clean, erase, on_disk, original, problems, total};
use crate::harness::{Install, Run, S3Bucket, Server, files_in, fixture, fixture_bytes};
use crate::jobs::{counts, crash_path, run};

/// The message, the case and the files' names of the customer who was erased.
const ERASED: [&str; 3] = ["quincejelly", "case-medlar", "sloegin"];
/// Those of the uploads that exist, but for the cold one.
const BLOBS: usize = 5;

fn unpacked() -> Install {
    let (install, packed) =
        (Install::on_defaults(), fixture("upgrade/damaged/data-v1-leftovers.tar.gz"));
    Command::new("tar").arg("-xzf").arg(packed).current_dir(install.path("")).succeeds();
    install
}

#[track_caller]
fn only_crash(server: &Server, filter: &str) -> Value {
    let mut list = server.get(&format!("/api/v1/crashes?{filter}"));
    assert_eq!(list["total"], 1, "{filter}");
    list["items"][0].take()
}

#[track_caller]
fn assert_whole(server: &Server) {
    let [uploads, _, failed] = counts(server);
    assert_eq!([uploads, failed], [6, 0]);

    let report = only_crash(server, "customer=Bolt&case=7");
    let upload = report["upload_id"].as_str().unwrap();
    assert_eq!(original(server, upload), Ok(fixture_bytes("crashes/linux-4.3.0-bad-read.dmp")));
    let attachment = server.download(&format!("/api/v1/uploads/{upload}/attachments/0"));
    assert_eq!(attachment, Ok(b"lane 2 was open".to_vec()));

    let cold = only_crash(server, "customer=Trial");
    assert_eq!(cold["message"], "no handle");
    assert_eq!(server.download(&crash_path(&cold)), Err(410));
    for message in ["weight", "item"] {
        let crash = server.get("/api/v1/crashes?customer=Bolt")["items"].take();
        let has_it = |it: &&Value| it["message"] == format!("no {message}");
        let crash = crash.as_array().unwrap().iter().find(has_it).unwrap();
        assert_eq!(server.get(&crash_path(crash))["frames"].as_array().unwrap().len(), 4);
    }

    let shared = ["customer=Acme&case=1042", "customer=Umbrella&case=4001"];
    let [acmes, umbrellas] = shared.map(|filter| only_crash(server, filter));
    assert_eq!(acmes["id"], umbrellas["id"]);
    assert_eq!(total(server, "crashes?customer=Acme&case=4001"), 0);
}

#[test]
fn it_opens_whole() {
    assert_whole(&unpacked().start());
}

#[test]
fn check_names_the_leftovers_and_a_repair_mends_them() {
    let install = unpacked();
    let strays = install.stored_files() - BLOBS;
    let report = problems(&mut install.command("check"));
    let lines_with = |words| report.lines().filter(|line| line.contains(words)).count();
    assert_eq!([lines_with("nothing refers to"), lines_with("no upload")], [strays, 3], "{report}");

    let mended = install.command("check --repair").succeeds();
    assert!(mended.lines().count() >= strays + 3, "{mended}");
    assert_clean(&install);
    assert_eq!(install.stored_files(), BLOBS);
    let server = install.start();
    assert_whole(&server);
    assert_eq!((counts(&server), server.buckets().len()), ([6, 5, 0], 5));
    assert_eq!(total(&server, "buckets?q=scaleDispatcher.deliver"), 1);
}

#[test]
fn a_repair_removes_the_text_of_a_customer_who_was_erased_before() {
    let install = unpacked();
    assert!(ERASED.iter().all(|word| !on_disk(&install, &[word]).is_empty()));
    install.command("check --repair").succeeds();
    assert_eq!(on_disk(&install, &ERASED), []);
}

#[test]
fn its_archive_serves_a_restore_and_an_erasure() {
    // The database knows the archive by this name, which no other test has.
    let (install, s3) = (unpacked(), S3Bucket { name: "leftovers".into(), ..S3Bucket::new() });
    s3.runtime.block_on(s3.client.create_bucket().bucket(&s3.name).send()).unwrap();
    for file in files_in(&install.path("archive")) {
        let key = file.strip_prefix(install.path("")).unwrap().to_str().unwrap();
        s3.put(key, std::fs::read(&file).unwrap());
    }
    let server = install.start();
    let restore = format!("restore {}", s3.url("archive"));
    run(&server, &restore);
    let cold = server.get(&crash_path(&only_crash(&server, "customer=Trial")));
    assert_eq!(cold["frames"].as_array().unwrap().len(), 4);

    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    for server in [&super::restored(&s3.url("archive")).0, &server] {
        let crash = server.get(&crash_path(&only_crash(server, "customer=Umbrella&case=4001")));
        let labels = ["customer", "source", "product", "version"].map(|key| &crash[key]);
        assert_eq!(labels, ["Umbrella", "umbrella.dmp", "kiosk", "2.0"]);
    }
}
