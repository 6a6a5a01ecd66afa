//! One customer under several spellings and names.

use reqwest::Method;
use serde_json::json;

use super::{labels, log, path, refusal, send};
use crate::harness::{Install, Run, S3Bucket, eventually, unreadable};
use crate::jobs::{counts, run};
use crate::records::{assert_clean, together, total};

#[test]
fn a_hold_covers_every_spelling() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let queries = ["customer=MU%CC%88LLER%C2%A0AG", "case=%EF%BC%A3S-1", "customer=Muller+AG"];
    let crashes = [0, 1, 2].map(|serial| server.crash_of(queries[serial], log("cart", serial)));
    run(&server, &format!("export {}", s3.url("out")));
    let policy = "rule = [{customer = ' müller a*', tier = 'hot'}, {case = 'cs-*', tier = 'hot'}, {tier = 'cold'}]";
    std::fs::write(install.path("policy.toml"), policy).unwrap();
    run(&server, &format!("retention {}", install.path("policy.toml").display()));
    let is_hot = crashes.map(|it| server.download(&crate::jobs::crash_path(&it)).is_ok());
    assert_eq!(is_hot, [true, true, false]);
}

#[test]
fn a_customer_is_merged_into_another() {
    let install = Install::new();
    let server = install.start();
    let failed = send(&server, "customer=ACME+inc&case=7", unreadable("x"));
    for (serial, customer) in ["Acme+Inc", "Acme", "Bolt"].into_iter().enumerate() {
        send(&server, &format!("customer={customer}"), log("cart", serial));
    }
    let rename = || server.command("customers rename").args(["acme inc", "Acme"]).succeeds();
    assert_eq!(rename(), "moved 2 uploads from acme inc to Acme\n");
    assert!(rename().starts_with("no upload is left"));
    let lists = ["uploads?customer=Acme", "crashes?customer=Acme", "crashes?customer=Acme+Inc"];
    assert_eq!(lists.map(|list| total(&server, list)), [3, 2, 0]);
    assert_eq!(labels(&server, &failed), json!(["Acme", "7", null, null]));

    server.command("customers rename Acme ACME").succeeds();
    assert_eq!(server.get(&path(&failed))["history"][1]["after"]["customer"], "ACME");
    let nameless = json!({"from": "Acme", "to": "\u{a0}"});
    assert_eq!(refusal(&server, Method::POST, "/api/v1/customers/rename", nameless).0, 400);
}

#[test]
fn a_renaming_that_was_killed_is_finished_by_repeating_it() {
    const UPLOADS: u64 = 1200;
    let install = Install::new();
    let server = install.start();
    together(16, UPLOADS as usize, |serial| server.upload("customer=Old", log("cart", serial)));
    server.settled();
    let mut rename = server.command("customers rename Old New");
    let mut renaming = rename.stderr(std::process::Stdio::null()).spawn().unwrap();
    eventually("it has begun", || (total(&server, "uploads?customer=New") > 0).then_some(()));
    drop(server);
    renaming.wait().unwrap();
    assert_clean(&install);

    let server = install.start();
    server.command("customers rename Old New").succeeds();
    assert_eq!(counts(&server), [UPLOADS, UPLOADS, 0]);
    assert_eq!(total(&server, "crashes?customer=New"), UPLOADS);
    let uploads = server.get("/api/v1/uploads?limit=2000");
    let is_renamed_once = |it: &serde_json::Value| it["history"].as_array().unwrap().len() == 1;
    assert!(uploads["items"].as_array().unwrap().iter().all(is_renamed_once));
}
