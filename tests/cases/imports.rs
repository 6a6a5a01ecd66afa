//! A second import that knows more than the first.

use serde_json::json;

use super::{correct, labels, log};
use crate::harness::{Install, S3Bucket};
use crate::jobs::{counts, run};
use crate::records::total;

fn assert_labels_are_filled_in(install: Install, between: fn(&Install)) {
    let (server, s3) = (install.start(), S3Bucket::new());
    s3.put("in/Acme/1042/4.2/a.log", log("cart", 0));
    s3.put("in/Bolt/7/4.3/b.log", log("cart", 1));
    let import = format!("import {}", s3.url("in"));
    run(&server, &format!("{import} --product till"));
    server.settled();
    let [a, b] = ["a.log", "b.log"].map(|name| {
        let found = server.get(&format!("/api/v1/uploads?q={name}"));
        found["items"][0]["id"].as_str().unwrap().to_owned()
    });
    correct(&server, &b, json!({"customer": "Bolt AG", "product": null}));
    between(&install);

    let second = format!("{import} --product scale --pattern {{customer}}/{{case}}/{{version}}/");
    assert_eq!(run(&server, &second)["summary"], "filled in the labels of 2 uploads");
    assert_eq!(counts(&server), [2, 2, 0]);
    assert_eq!(labels(&server, &a), json!(["Acme", "1042", "till", "4.2"]));
    assert_eq!(labels(&server, &b), json!(["Bolt AG", "7", null, "4.3"]));
    assert_eq!(total(&server, "crashes?customer=Acme&case=1042&version=4.2"), 1);
    assert!(run(&server, &second)["summary"].is_null());
}

#[test]
fn a_pattern_fills_in_labels_and_overwrites_none() {
    assert_labels_are_filled_in(Install::new(), |_| {});
}

#[test]
fn so_it_does_for_objects_that_the_last_release_imported() {
    let forget = |it: &Install| it.execute("UPDATE imported_objects SET upload_id = NULL");
    assert_labels_are_filled_in(Install::on_defaults(), forget);
}
