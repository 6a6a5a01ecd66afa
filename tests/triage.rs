//! Regressions, merges, and what happens to people's decisions when crashes move.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Run, Server, fixture, fixture_bytes, java_log};

fn path(bucket: &Value) -> String {
    format!("/api/v1/buckets/{}", bucket["id"].as_str().unwrap())
}

fn bucket_of(server: &Server, bug: &str, serial: usize, version: &str) -> Value {
    let crash = server.crash_of(&format!("version={version}"), java_log(bug, serial));
    server.get(&path(&crash["bucket"]))
}

fn merge(server: &Server, bucket: &Value, into: &Value) {
    server.send(Method::POST, &(path(bucket) + "/merge"), &json!({ "into": into["id"] }));
}

fn counts(server: &Server) -> Vec<(String, u64)> {
    let entry = |it: &Value| {
        (
            it["component"].as_str().unwrap().replace("com.example.", ""),
            it["count"].as_u64().unwrap(),
        )
    };
    server.buckets().iter().map(entry).collect()
}

#[test]
fn only_the_fixed_version_or_a_later_one_reopens_a_bucket() {
    let install = Install::new();
    let server = install.start();
    let bucket = bucket_of(&server, "stock", 0, "1.9");
    server.send(Method::PATCH, &path(&bucket), &json!({"status": "resolved", "fixed_in": "1.10"}));
    for (serial, older) in [(1, "1.9.5"), (2, "1.10-rc1"), (3, "")] {
        assert_eq!(bucket_of(&server, "stock", serial, older)["status"], "resolved", "{older}");
    }
    let reopened = bucket_of(&server, "stock", 4, "1.10.0");
    assert_eq!(reopened["status"], "open");
    assert!(reopened["regressed_at"].is_string());

    server.send(Method::PATCH, &path(&bucket), &json!({"status": "ignored"}));
    assert_eq!(bucket_of(&server, "stock", 5, "2.0")["status"], "ignored");
}

#[test]
fn merges_nest_take_later_crashes_and_come_undone() {
    let install = Install::new();
    let server = install.start();
    let [a, b, c] = ["a", "b", "c"].map(|bug| bucket_of(&server, bug, 0, "1"));
    merge(&server, &a, &b);
    merge(&server, &b, &c);
    assert_eq!(bucket_of(&server, "a", 1, "1")["id"], c["id"]);
    assert_eq!(counts(&server), [("c".into(), 4)]);
    let cycle =
        server.request(Method::POST, &(path(&c) + "/merge")).json(&json!({"into": a["id"]}));
    assert_eq!(cycle.send().unwrap().status(), 400);

    server.send(Method::POST, &(path(&b) + "/unmerge"), &json!({}));
    assert_eq!(counts(&server), [("b".into(), 3), ("c".into(), 1)]);
    server.send(Method::POST, &(path(&a) + "/unmerge"), &json!({}));
    assert_eq!(counts(&server)[0], ("a".into(), 2));
    install.command("check").succeeds();
}

#[test]
fn a_note_follows_its_crashes_out_of_a_provisional_bucket() {
    let install = Install::new();
    let server = install.start();
    let crash =
        server.crash_of("name=a.dmp", fixture_bytes("crashes/windows-4.2.0-null-write.dmp"));
    let decision = json!({"status": "ignored", "note": "Empty the cart first", "ticket": "T-1"});
    server.send(Method::PATCH, &path(&crash["bucket"]), &decision);
    server.command("symbols upload").arg(fixture("symbols/windows-4.2.0")).succeeds();

    let [bucket] = &server.buckets()[..] else { panic!("not one bucket") };
    assert_ne!(bucket["id"], crash["bucket"]["id"]);
    let bucket = server.get(&path(bucket));
    for key in ["status", "note", "ticket"] {
        assert_eq!(bucket[key], decision[key]);
    }
}

#[test]
fn new_rules_keep_triage_and_manual_merges() {
    let install = Install::new();
    let server = install.start();
    let [noted, source, target] = ["a", "b", "c"].map(|bug| bucket_of(&server, bug, 0, "1"));
    server.send(Method::PATCH, &path(&noted), &json!({"note": "Restart it"}));
    merge(&server, &source, &target);
    let rules = install.path("rules.toml");
    std::fs::write(&rules, "version = 1\n[[ignore]]\nfunction = '*.Service.handle'\n").unwrap();

    let before = server.buckets();
    let preview = server.command("rebucket --dry-run --rules").arg(&rules).succeeds();
    assert!(preview.contains("com.example.a.Main.main"), "{preview}");
    assert_eq!(server.buckets(), before);

    server.command("rebucket --rules").arg(&rules).succeeds();
    let [merged, moved] = &server.buckets()[..] else { panic!("not two buckets") };
    assert_eq!((&merged["id"], &merged["count"]), (&target["id"], &json!(2)));
    assert!(!moved["signature"].as_str().unwrap().contains("handle"), "{moved}");
    assert_eq!(server.get(&path(moved))["note"], "Restart it");
    assert_eq!(bucket_of(&server, "b", 1, "1")["id"], target["id"]);
    install.command("check").succeeds();
}
