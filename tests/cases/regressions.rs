//! What corrections and deletions do to a resolved bucket.

use reqwest::Method;
use serde_json::json;

use super::{correct, delete, log, send};
use crate::harness::{Install, Server};
use crate::jobs::bucket_path;

#[track_caller]
fn assert_status(server: &Server, bucket: &str, status: &str) {
    server.settled();
    let bucket = server.get(bucket);
    assert_eq!(bucket["status"], status, "{bucket}");
    assert_eq!(bucket["regressed_at"].is_null(), status == "resolved", "{bucket}");
}

#[test]
fn a_regression_follows_the_uploads_that_it_rests_on() {
    let install = Install::new();
    let server = install.start();
    let bucket = bucket_path(&server.crash_of("version=4.2", log("cart", 0)));
    // Whoever resolves the bucket has seen this one.
    send(&server, "version=4.3", log("cart", 1));
    server.send(Method::PATCH, &bucket, &json!({"status": "resolved", "fixed_in": "4.3"}));

    let mistyped = send(&server, "version=42", log("cart", 2));
    assert_status(&server, &bucket, "open");
    correct(&server, &mistyped, json!({"version": "4.2"}));
    assert_status(&server, &bucket, "resolved");
    assert!(server.text(&format!("{bucket}/history")).contains("retracted"));

    correct(&server, &mistyped, json!({"version": "4.4"}));
    assert_status(&server, &bucket, "open");
    let second = send(&server, "version=4.5", log("cart", 3));
    delete(&server, &mistyped);
    assert_status(&server, &bucket, "open");
    delete(&server, &second);
    assert_status(&server, &bucket, "resolved");

    let third = send(&server, "version=4.5", log("cart", 4));
    server.send(Method::PATCH, &bucket, &json!({"status": "ignored"}));
    delete(&server, &third);
    assert_eq!(server.get(&bucket)["status"], "ignored", "a person's decision stands");
}

#[test]
fn without_a_fixed_version_only_a_deletion_takes_it_back() {
    let install = Install::new();
    let server = install.start();
    let bucket = bucket_path(&server.crash_of("", log("cart", 0)));
    server.send(Method::PATCH, &bucket, &json!({"status": "resolved"}));
    let undated = log("cart", 1).splitn(2, |byte| *byte == b'\n').nth(1).unwrap().to_vec();
    let id = send(&server, "version=1", undated);
    server.send(Method::PATCH, &bucket, &json!({"note": "it is back"}));
    correct(&server, &id, json!({"version": "2"}));
    assert_status(&server, &bucket, "open");
    delete(&server, &id);
    assert_status(&server, &bucket, "resolved");
}
