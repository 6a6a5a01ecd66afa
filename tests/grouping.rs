//! One bug is one bucket across builds, systems and formats, and two bugs are two.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::harness::{Install, Run, fixture, fixture_bytes, stackhasher};

/// An entry of `fixtures/expected.json`, and the bucket that its first crash was given.
struct Placed {
    input: Value,
    bucket: Value,
}

/// Analyzes the chosen fixtures in one run, so that similarity has its chance to merge them.
fn analyze(symbols: &[&str], chosen: impl Fn(&Value) -> bool) -> Vec<Placed> {
    let mut inputs: Vec<Value> = serde_json::from_slice(&fixture_bytes("expected.json")).unwrap();
    inputs.retain(chosen);
    let path = |input: &Value| fixture(text(&input["input"]));
    let mut command = stackhasher();
    command.args(["analyze", "--json"]).args(inputs.iter().map(path));
    for folder in symbols {
        command.arg("--symbols").arg(fixture(folder));
    }
    for module in inputs.iter().filter_map(|input| input["module"].as_str()) {
        command.args(["--module", module]);
    }
    let crashes: Vec<Value> =
        command.succeeds().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let place = |input: Value| {
        let crash =
            crashes.iter().find(|crash| text(&crash["source"]).contains(text(&input["input"])));
        let bucket =
            crash.unwrap_or_else(|| panic!("no crash in {}", input["input"]))["bucket"].clone();
        Placed { input, bucket }
    };
    inputs.into_iter().map(place).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Checks that inputs have the same `field` in their buckets exactly when `identity` is the same.
#[track_caller]
fn assert_one_to_one(placed: &[Placed], field: &str, identity: impl Fn(&Value) -> String) {
    for a in placed {
        for b in placed {
            let [left, right] = [a, b].map(|it| format!("{}: {}", it.input["input"], it.bucket));
            let is_same = identity(&a.input) == identity(&b.input);
            assert_eq!(a.bucket[field] == b.bucket[field], is_same, "\n{left}\n{right}");
        }
    }
}

fn bug(input: &Value) -> String {
    text(&input["bug"]).to_owned()
}

/// These logs name no build, so their symbols are found only when a single build has the name.
fn names_no_build(input: &Value) -> bool {
    matches!(text(&input["format"]), "backtrace" | "addresses")
}

#[test]
fn with_symbols_each_bug_has_one_signature_and_one_component() {
    let mut placed = analyze(&["symbols"], |input| !names_no_build(input));
    placed.extend(analyze(&["symbols/linux-4.2.0"], names_no_build));
    assert_one_to_one(&placed, "id", bug);
    assert_one_to_one(&placed, "signature", bug);

    let mut components = BTreeMap::<_, BTreeSet<_>>::new();
    for Placed { input, bucket } in &placed {
        components.entry(bug(input)).or_default().insert(text(&bucket["component"]));
    }
    for (bug, component) in [
        ("null-write", "shop"),
        ("bad-read", "storage"),
        ("assert", "payment"),
        ("overflow", "printer"),
        ("billing", "com.example.billing"),
    ] {
        assert_eq!(components[bug], BTreeSet::from([component]), "{bug}");
    }
}

#[test]
fn without_symbols_each_bug_has_one_bucket_in_each_build() {
    let placed = analyze(&[], |input| !names_no_build(input) && input["format"] != "gdb");
    // An assertion's message names its function in every build.
    let (told, placed): (Vec<_>, Vec<_>) = placed
        .into_iter()
        .partition(|it| text(&it.bucket["signature"]).starts_with("assertion cents"));
    assert!(told.len() > 1 && told.iter().all(|it| bug(&it.input) == "assert"));
    assert_one_to_one(&told, "id", bug);
    assert_one_to_one(&placed, "id", |input| format!("{} {}", input["bug"], input["build"]));
}

#[test]
fn a_new_server_gives_the_buckets_that_analyze_gives() {
    let (install, cases) = (Install::on_defaults(), tempfile::tempdir().unwrap());
    let server = install.start();
    let native = String::from_utf8(fixture_bytes("logs/native.txt")).unwrap();
    let mut stored = Vec::new();
    for (number, case) in native.split("\n=== ").enumerate() {
        std::fs::write(cases.path().join(format!("{number:03}")), case).unwrap();
        let upload = server.finished(&server.upload("", case.into()));
        let bucket = |id| server.get(&format!("/api/v1/crashes/{}", text(id)))["bucket"].take();
        stored.extend(upload["crashes"].as_array().unwrap().iter().map(bucket));
    }
    let lines = stackhasher().args(["analyze", "--json"]).arg(cases.path()).succeeds();
    assert!(stored.len() == lines.lines().count() && stored.len() > 50);
    for (line, stored) in lines.lines().zip(stored) {
        let analyzed: Value = serde_json::from_str(line).unwrap();
        // A crash that shows nothing has a bucket of its own, which depends on the file's name.
        let is_alone = text(&analyzed["bucket"]["signature"]).ends_with(text(&analyzed["id"]));
        assert!(is_alone || stored["id"] == analyzed["bucket"]["id"], "{stored} for {line}");
    }
}

#[test]
fn a_log_line_and_then_a_core_of_one_assertion_share_a_bucket_that_can_be_searched() {
    let install = Install::new();
    let server = install.start();
    let line = "till: src/payment.cpp:9: void payment::Terminal::authorize(int): Assertion `cents <= limit' failed.";
    let log = server.crash_of("customer=Acme", line.into());
    let core =
        server.crash_of("customer=Bolt", fixture_bytes("crashes/linux-4.2.0-assert.core.zst"));
    assert_eq!((&core["bucket"], text(&core["verdict"]["answer"])), (&log["bucket"], "known"));
    crate::records::assert_clean(&install);
}
