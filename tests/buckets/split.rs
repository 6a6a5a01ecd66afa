//! Taking crashes out of a bucket that holds two bugs.

use reqwest::Method;
use serde_json::{Value, json};

use super::{home, path, send, split};
use crate::harness::{Install, Run, S3Bucket, Server, fixture, fixture_bytes, java_log};
use crate::jobs::{bucket_path, crash_path, run};
use crate::records::{assert_clean, restored};

/// Two crashes of one bug, then two of another.
fn mixed(server: &Server) -> [Value; 4] {
    let messages = ["shelf 1 is empty", "shelf 2 is empty", "row 3 is locked", "row 4 is locked"];
    let crashes = std::array::from_fn(|serial| send(server, serial, messages[serial]));
    assert_eq!(server.buckets().len(), 1);
    crashes
}

#[test]
fn the_like_follow_a_split_through_rework_rules_and_a_restore() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let [empty, _, locked, twin] = mixed(&server);
    server.send(Method::PATCH, &bucket_path(&empty), &json!({"note": "Fill the shelf"}));
    let variants = server.get(&(bucket_path(&empty) + "/variants"))["items"].take();
    assert_eq!(variants[0]["message"], "row _ is locked");
    assert_eq!(variants[0]["crashes"], json!([twin["id"], locked["id"]]));

    let new = split(&server, &[&locked], None);
    assert_eq!((&new["count"], &new["note"]), (&json!(2), &Value::Null));
    assert!(new["signature"].as_str().unwrap().ends_with("| row _ is locked"), "{new}");
    let mut serial = 10;
    let mut holds = |server: &Server| {
        serial += 2;
        assert_eq!(
            [home(server, &locked), home(server, &twin)],
            [new["id"].clone(), new["id"].clone()]
        );
        let later = send(server, serial, "row 9 is locked");
        assert_eq!(later["bucket"]["id"], new["id"]);
        assert!(!later["verdict"]["summary"].as_str().unwrap().contains("Fill the shelf"));
        let other = send(server, serial + 1, "shelf 9 is empty");
        assert_eq!(other["bucket"]["id"], home(server, &empty));
        assert!(other["verdict"]["summary"].as_str().unwrap().contains("Fill the shelf"));
    };
    holds(&server);
    let upload = locked["reports"][0]["upload"].as_str().unwrap();
    server.send(Method::POST, &format!("/api/v1/uploads/{upload}/retry"), &json!({}));
    holds(&server);
    assert!(server.command("rebucket --dry-run").succeeds().contains("0 crashes would move"));
    run(&server, "rebucket");
    holds(&server);
    let rules = install.path("rules.toml");
    std::fs::write(&rules, "[[ignore]]\nfunction = '*.Store.take'").unwrap();
    server.command("rebucket --rules").arg(&rules).succeeds();
    assert_ne!(home(&server, &empty), empty["bucket"]["id"]);
    holds(&server);
    let why = server.get(&(crash_path(&locked) + "/explanation")).to_string();
    assert!(why.contains("A person split off") && !why.contains("rules have changed"), "{why}");

    run(&server, &format!("export {}", s3.url("out")));
    holds(&restored(&s3.url("out")).0);
    assert_clean(&install);
}

#[test]
fn a_split_into_another_bucket_comes_undone_and_can_be_made_again() {
    let install = Install::new();
    let server = install.start();
    let [empty, _, locked, _] = mixed(&server);
    let other = server.crash_of("", java_log("locks", 0))["bucket"]["id"].take();
    assert_eq!(split(&server, &[&locked], Some(&other))["count"], 3);
    assert_eq!(send(&server, 5, "row 5 is locked")["bucket"]["id"], other);

    let events = server.get(&(bucket_path(&empty) + "/history")).to_string();
    let events: Value = serde_json::from_str(&events).unwrap();
    let made = events["items"].as_array().unwrap().iter().find(|it| it["action"] == "split");
    let made = json!({"id": made.unwrap()["detail"]});
    assert_eq!(server.send(Method::POST, &path(&made, "/unsplit"), &json!({}))["count"], 5);
    assert_eq!(send(&server, 6, "row 6 is locked")["bucket"]["id"], empty["bucket"]["id"]);

    assert_eq!(split(&server, &[&locked], None)["count"], 4);
    assert_eq!(send(&server, 7, "row 7 is locked")["bucket"]["id"], home(&server, &locked));
    assert_clean(&install);
}

#[test]
fn a_crash_that_nothing_tells_apart_goes_alone_and_stays_apart_when_symbols_arrive() {
    let install = Install::new();
    let server = install.start();
    let [a, b] = [0, 1].map(|serial| server.crash_of("", crate::harness::dated_dump(serial)));
    let new = split(&server, &[&b], None);
    assert_eq!(new["count"], 1);
    server.command("symbols upload").arg(fixture("symbols/linux-4.3.0")).succeeds();
    assert_ne!(home(&server, &a), a["bucket"]["id"]);
    assert_eq!(home(&server, &b), new["id"]);
    let bucket = server.get(&path(&new, ""));
    assert!(bucket["signature"].as_str().unwrap().starts_with("shop::"), "{bucket}");
    let later = server.crash_of("", fixture_bytes("crashes/linux-4.3.0-null-write.dmp"));
    assert_ne!(server.crash_of("", crate::harness::dated_dump(2))["bucket"]["id"], new["id"]);
    assert_eq!(later["bucket"]["id"], home(&server, &a));
}

#[test]
fn splitting_off_the_crash_that_reopened_a_bucket_takes_the_regression_back() {
    let install = Install::new();
    let server = install.start();
    let log = |serial, message| crate::harness::logged_trace("stock", serial, message);
    let old = server.crash_of("version=1.0", log(0, "shelf 1 is empty"));
    server.send(
        Method::PATCH,
        &bucket_path(&old),
        &json!({"status": "resolved", "fixed_in": "1.1"}),
    );
    let late = server.crash_of("version=1.2", log(1, "row 3 is locked"));
    assert_eq!(late["verdict"]["answer"], "regressed");
    split(&server, &[&late], None);
    assert_eq!(server.get(&bucket_path(&old))["status"], "resolved");
    assert_eq!(server.get(&crash_path(&late))["verdict"]["answer"], "new");
}

#[test]
fn a_mistaken_split_is_refused_and_changes_nothing() {
    let install = Install::new();
    let server = install.start();
    let all = mixed(&server).map(|it| it["id"].clone());
    let (bucket, stranger) =
        (server.buckets().remove(0), server.crash_of("", java_log("locks", 0)));
    for (action, body, why) in [
        ("/split", json!({"crashes": []}), "choose from"),
        ("/split", json!({"crashes": all}), "leave the bucket empty"),
        ("/split", json!({"crashes": [all[0], stranger["id"]]}), "has no crash"),
        ("/split", json!({"crashes": [all[0]], "into": "typo"}), "no bucket typo"),
        ("/split", json!({"crashes": [all[0]], "into": bucket["id"]}), "already"),
        ("/unsplit", json!({}), "not split off"),
    ] {
        let answer =
            server.request(Method::POST, &path(&bucket, action)).json(&body).send().unwrap();
        assert!(answer.status().is_client_error(), "{body}");
        assert!(answer.text().unwrap().contains(why), "{body}");
    }
    assert_eq!(server.buckets()[0], bucket);
}

#[test]
fn undoing_a_split_finds_the_bucket_that_has_been_unmerged_since() {
    let install = Install::new();
    let server = install.start();
    let [empty, _, locked, _] = mixed(&server);
    let other = server.crash_of("", java_log("locks", 0));
    let merge = json!({"into": other["bucket"]["id"]});
    server.send(Method::POST, &(bucket_path(&empty) + "/merge"), &merge);
    let new = split(&server, &[&locked], None);
    server.send(Method::POST, &(bucket_path(&empty) + "/unmerge"), &json!({}));
    let home = server.send(Method::POST, &path(&new, "/unsplit"), &json!({}));
    assert_eq!((&home["id"], &home["count"]), (&empty["bucket"]["id"], &json!(4)));
}
