//! Processing an upload again, when that gives fewer crashes than before.

use std::io::{Cursor, Write};

use reqwest::Method;
use serde_json::{Value, json};

use super::{assert_clean, erase, restored, total};
use crate::harness::{Install, S3Bucket, Server, logged_trace};
use crate::jobs::{counts, lines, run};

/// One crash in a log of short lines, and two in a log that also has a line of 5,000 bytes.
fn bundle() -> Vec<u8> {
    let long_line = [vec![b'x'; 4999], vec![b'\n']].concat();
    let wide = [long_line, logged_trace("cart", 1, "no quince"), logged_trace("printer", 2, "jam")];
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, log) in [("a.log", logged_trace("cart", 0, "no item")), ("b.log", wide.concat())] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&log).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Sends and exports the bundle, then processes it again under a limit on lines. Gives the upload.
fn rework(install: &Install, s3: &S3Bucket, line_bytes: usize) -> (Server, Value) {
    let server = install.start();
    let upload = server.upload("name=bundle.zip&customer=Acme", bundle());
    assert_eq!(counts(&server), [1, 3, 0]);
    run(&server, &format!("export {}", s3.url("out")));
    assert!(server.terminate().success());

    install.configure(&format!("[limits]\nline_bytes = {line_bytes}"));
    let server = install.start();
    assert_eq!(total(&server, "buckets?q=quince"), 1);
    server.send(Method::POST, &format!("/api/v1/uploads/{upload}/retry"), &json!({}));
    let upload = server.finished(&upload);
    assert!(upload["error"].as_str().unwrap().contains("line_bytes"), "{upload}");
    (server, upload)
}

#[test]
fn only_the_crashes_that_rework_gives_are_counted() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, upload) = rework(&install, &s3, 1000);
    assert_eq!(upload["crashes"].as_array().unwrap().len(), 1);
    let assert_one = |server: &Server| {
        assert_eq!((counts(server), server.buckets().len()), ([1, 1, 0], 1));
        assert_eq!(server.get("/api/v1/crashes")["items"][0]["id"], upload["crashes"][0]);
        assert_eq!(total(server, "crashes?customer=Acme"), 1);
        assert_eq!(total(server, "buckets?q=quince"), 0);
    };
    assert_one(&server);
    run(&server, &format!("restore {}", s3.url("out")));
    assert_one(&server);
    run(&server, &format!("export {}", s3.url("out")));
    assert_one(&restored(&s3.url("out")).0);
    assert_clean(&install);
}

#[test]
fn an_erasure_after_rework_leaves_none_of_the_earlier_crashes() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, _) = rework(&install, &s3, 1000);
    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    assert_eq!(counts(&server), [0, 0, 0]);
    assert_eq!(lines(&s3, "out/crashes/"), [Value::Null; 0]);
    assert_clean(&install);
}

#[test]
fn rework_that_gives_no_crash_keeps_the_earlier_ones() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, upload) = rework(&install, &s3, 20);
    assert_eq!(upload["crashes"].as_array().unwrap().len(), 3);
    assert_eq!(counts(&server), [1, 3, 0]);
    assert_clean(&install);
}
