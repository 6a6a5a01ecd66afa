//! Fixes for each product and branch, regressions, and what a merge does to both.

use reqwest::Method;
use serde_json::{Value, json};

use super::{status, told, triage};
use crate::harness::{Install, Run, Server, java_log};
use crate::jobs::bucket_path;

fn send(server: &Server, bug: &str, product: &str, version: &str) -> Value {
    let query = format!("name={product}-{version}.log&product={product}&version={version}");
    let serial = format!("{product}{version}").bytes().fold(0, |sum, it| sum * 3 + usize::from(it));
    server.crash_of(&query, java_log(bug, serial))
}

fn regressed(server: &Server) -> Value {
    server.get("/api/v1/buckets?only=regressed")["total"].take()
}

#[test]
fn branches_have_their_own_fixes_and_a_regression_can_be_acknowledged() {
    let install = Install::new();
    let server = install.start();
    let first = send(&server, "stock", "till", "1.1.3");
    let fixes =
        json!([{"product": "till", "version": "1.1.5"}, {"product": "till", "version": "1.3.0"}]);
    assert_eq!(
        triage(&server, &first, json!({"status": "resolved", "fixes": fixes}))["fixes"],
        fixes
    );
    assert_eq!(told(&server, &first), "1.1.5");
    assert_eq!(told(&server, &send(&server, "stock", "till", "1.2.0")), "1.3.0");
    assert_eq!(status(&server, &first), "resolved");
    let back = send(&server, "stock", "till", "1.1.6");
    assert_eq!((told(&server, &back), regressed(&server)), ("regressed".into(), json!(1)));

    triage(&server, &first, json!({"status": "open"}));
    send(&server, "stock", "till", "1.1.7");
    assert_eq!((told(&server, &back), regressed(&server)), ("regressed".into(), json!(0)));
    send(&server, "stock", "till", "1.3.0");
    assert_eq!(regressed(&server), 1, "the other fix has failed too");

    triage(&server, &first, json!({"status": "resolved", "fixed_in": "1.2.5"}));
    let doubts = super::again(&server, &back)["verdict"]["doubts"].to_string();
    assert!(doubts.contains("Version 1.3.0 had crashed"), "{doubts}");
    triage(&server, &first, json!({"fixed_in": "1.4"}));
    assert_eq!(told(&server, &back), "1.4");
    triage(&server, &first, json!({"status": "open"}));
    assert_eq!(told(&server, &back), "known", "reopening withdraws the fix");
}

#[test]
fn a_fix_is_for_its_product_and_must_be_a_version() {
    let install = Install::new();
    let server = install.start();
    let till = send(&server, "shared", "till", "3.2.0");
    triage(&server, &till, json!({"status": "resolved", "fixed_in": "3.3.0"}));
    let office = send(&server, "shared", "office", "12.4");
    assert_eq!(told(&server, &send(&server, "shared", "scale", "1.0")), "known");
    assert_eq!(
        (told(&server, &office), status(&server, &till)),
        ("known".into(), json!("resolved"))
    );

    for (change, reason) in [
        (json!({"fixed_in": "1.1.5, 1.3.0"}), "more than one version"),
        (json!({"fixed_in": "next release"}), "has no number"),
        (json!({"fixes": [{"product": "till", "version": "soon"}]}), "`soon` is no version"),
        (json!({"fixes": [{"version": "4"}]}), "say which product"),
        (json!({"fixes": [{"product": "kiosk", "version": "next"}]}), "no version of kiosk"),
    ] {
        let answer =
            server.request(Method::PATCH, &bucket_path(&till)).json(&change).send().unwrap();
        assert_eq!(answer.status(), 400);
        assert!(answer.text().unwrap().contains(reason), "{change}");
    }
    assert_eq!(told(&server, &till), "3.3.0");

    let fixes =
        json!([{"product": "Scale", "version": "1.1"}, {"product": "office", "version": "next"}]);
    assert_eq!(triage(&server, &till, json!({ "fixes": fixes }))["fixes"][0]["after"], "12.4");
    assert_eq!(told(&server, &send(&server, "shared", "office", "12.3")), "fixed");
    send(&server, "other", "office", "12.5");
    assert_eq!(
        (told(&server, &office), status(&server, &till)),
        ("12.5".into(), json!("resolved"))
    );
    assert_eq!(told(&server, &send(&server, "shared", "scale", "1.1")), "regressed");
    assert_eq!((told(&server, &office), status(&server, &till)), ("12.5".into(), json!("open")));
}

#[test]
fn a_merge_hides_nothing_and_an_unmerge_takes_its_regression_away() {
    let install = Install::new();
    let server = install.start();
    let [source, target] = ["a", "b"].map(|bug| send(&server, bug, "till", "1.0"));
    for (crash, version, name) in [(&source, "1.1", "A"), (&target, "1.2", "B")] {
        let (note, ticket) = (format!("Workaround {name}"), format!("TILL-{name}"));
        let change =
            json!({"status": "resolved", "fixed_in": version, "note": note, "ticket": ticket});
        triage(&server, crash, change);
    }
    let back = send(&server, "a", "till", "1.3");
    let into = json!({"into": target["bucket"]["id"]});
    let merged = server.send(Method::POST, &(bucket_path(&source) + "/merge"), &into);
    assert_eq!((&merged["status"], regressed(&server)), (&json!("open"), json!(1)));
    assert_eq!(merged["fixes"][1]["crashed_in"], "1.3", "{merged}");
    let page = server.text(bucket_path(&target).trim_start_matches("/api/v1"));
    for kept in ["Workaround A", "Workaround B", "TILL-A", "TILL-B", "1.1", "1.2"] {
        assert!(merged.to_string().contains(kept) && page.contains(kept), "{kept}");
    }
    let verdict = super::again(&server, &back)["verdict"].take();
    assert_eq!(verdict["workarounds"], json!(["Workaround B", "Workaround A"]));

    server.send(Method::POST, &(bucket_path(&source) + "/unmerge"), &json!({}));
    assert_eq!(
        (told(&server, &target), status(&server, &target)),
        ("1.2".into(), json!("resolved"))
    );
    assert_eq!(server.get(&bucket_path(&target))["fixes"].as_array().unwrap().len(), 1);
    assert_eq!(told(&server, &back), "regressed");
    install.command("check").succeeds();
}

#[test]
fn the_fix_of_an_earlier_release_is_for_the_products_that_the_bucket_had_then() {
    let install = Install::on_defaults();
    let server = install.start();
    let till = send(&server, "shared", "till", "3.2.0");
    triage(&server, &till, json!({"status": "resolved", "fixed_in": "3.3.0"}));
    let office = send(&server, "shared", "office", "12.4");
    drop(server);
    install.execute("UPDATE buckets SET fixes = NULL, status = 'open', regressed_at = triaged_at");
    let server = install.start();
    assert_eq!([&till, &office].map(|it| told(&server, it)), ["3.3.0", "known"]);
    assert_eq!(status(&server, &till), "resolved", "only office had reopened it");
}

#[test]
fn an_unmerge_leaves_each_bucket_as_its_own_crashes_make_it() {
    let install = Install::new();
    let server = install.start();
    let post = |crash: &Value, action: &str, body: Value| {
        server.send(Method::POST, &format!("{}/{action}", bucket_path(crash)), &body)
    };
    let [a, b] = ["a", "b"].map(|bug| send(&server, bug, "till", "1.0"));
    let open = send(&server, "c", "till", "1.4");
    for crash in [&a, &b] {
        triage(&server, crash, json!({"status": "resolved", "fixed_in": "1.1"}));
    }
    post(&b, "merge", json!({"into": open["bucket"]["id"]}));
    assert_eq!(regressed(&server), 1);
    post(&b, "unmerge", json!({}));
    assert_eq!((regressed(&server), status(&server, &open)), (json!(0), json!("open")));

    post(&a, "merge", json!({"into": b["bucket"]["id"]}));
    send(&server, "a", "till", "1.2");
    post(&a, "unmerge", json!({}));
    assert_eq!([&a, &b].map(|it| status(&server, it)), ["open", "resolved"]);
    assert_eq!([&a, &b].map(|it| told(&server, it)), ["known", "1.1"]);
}
