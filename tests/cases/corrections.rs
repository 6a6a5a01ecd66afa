//! Correcting, deleting and listing uploads.

use reqwest::Method;
use serde_json::{Value, json};

use super::{correct, delete, labels, log, path, refusal, send};
use crate::harness::{Install, Run, dated_dump, logged_trace, unreadable};
use crate::jobs::counts;
use crate::records::{assert_clean, erase, on_disk, total};

const MISTYPED: &str = "name=app.log&customer=Acne&case=1024&product=till&version=4.2.9";

#[test]
fn a_mistyped_customer_case_and_version_are_corrected_and_stay_so() {
    let install = Install::new();
    let mut server = install.start();
    server.token = Some(install.token("triage", "ann"));
    let id = send(&server, MISTYPED, log("cart", 0));
    let crashes = server.get(&path(&id))["crashes"].clone();
    let crash = format!("/api/v1/crashes/{}", crashes[0].as_str().unwrap());

    let answer = correct(&server, &id, json!({"customer": " Acme ", "case": "1042"}));
    assert_eq!(answer["state"], "done", "that needs no second reading");
    assert_eq!(labels(&server, &id), json!(["Acme", "1042", "till", "4.2.9"]));
    assert_eq!(server.get(&crash)["customer"], "Acme");
    for (list, expected) in [
        ("crashes?customer=Acme&case=1042", 1),
        ("crashes?customer=Acne", 0),
        ("buckets?q=acme", 1),
        ("buckets?q=acne", 0),
    ] {
        assert_eq!(total(&server, list), expected, "{list}");
    }

    let answer = correct(&server, &id, json!({"version": "4.2.0", "product": null, "case": ""}));
    assert_eq!(answer["state"], "queued", "symbols can depend on the version");
    assert_eq!(total(&server, "crashes?version=4.2.0"), 1);
    assert_eq!(server.finished(&id)["crashes"], crashes);
    assert_eq!(server.get(&crash)["product"], Value::Null);

    let again = server.request(Method::POST, &format!("/api/v1/uploads?{MISTYPED}"));
    let again: Value = again.body(log("cart", 0)).send().unwrap().json().unwrap();
    assert_eq!([&again["id"], &again["corrected"]["customer"]], [&*id, "Acme"]);
    assert_eq!(labels(&server, &id), json!(["Acme", null, null, "4.2.0"]));
    assert_eq!(counts(&server), [1, 1, 0]);

    let history = correct(&server, &id, json!({"customer": "Acme"}))["history"].clone();
    assert_eq!(history.as_array().unwrap().len(), 2, "a change of nothing is not recorded");
    assert_eq!([&history[0]["actor"], &history[0]["before"]["customer"]], ["ann", "Acne"]);
    assert_clean(&install);
}

#[test]
fn a_bad_correction_changes_nothing() {
    let install = Install::new();
    let server = install.start();
    let id = send(&server, "customer=Acme", log("cart", 0));
    let status = |id: &str, body| refusal(&server, Method::PATCH, &path(id), body).0;
    assert_eq!(status(&id, json!({"case": "7", "customer": "x".repeat(256)})), 413);
    assert_eq!(status(&id, json!({"client": "Bolt"})), 422);
    assert_eq!(status(&id, json!({"case": 7})), 422);
    assert_eq!(status("0123", json!({"case": "7"})), 404);
    assert_eq!(labels(&server, &id), json!(["Acme", null, null, null]));
}

#[test]
fn an_upload_that_is_still_queued_is_read_with_its_new_labels() {
    let install = Install::new();
    let server = install.start_with(&["--roles", "web"]);
    let id = server.upload(MISTYPED, log("cart", 0));
    correct(&server, &id, json!({"customer": "Acme"}));
    drop(server);
    let server = install.start();
    server.finished(&id);
    assert_eq!(total(&server, "crashes?customer=Acme"), 1);
}

#[test]
fn a_deleted_upload_takes_only_what_no_other_has() {
    let install = Install::new();
    let mut server = install.start();
    server.token = Some(install.token("admin", "ann"));
    let first = send(&server, "name=a.dmp&customer=Acme&case=1042", dated_dump(0));
    send(&server, "name=b.dmp&customer=Umbrella&case=4001", dated_dump(0));
    let query = "name=sloegin.log&customer=Acme";
    let own = send(&server, query, logged_trace("cart", 0, "quincejelly"));
    correct(&server, &own, json!({"case": "case-medlar"}));
    assert_eq!(total(&server, "buckets?q=quincejelly"), 1);

    delete(&server, &first);
    delete(&server, &own);
    assert_eq!(counts(&server), [1, 1, 0]);
    let lists = ["crashes?customer=Acme", "buckets?q=quincejelly", "crashes?case=4001"];
    assert_eq!(lists.map(|list| total(&server, list)), [0, 0, 1]);
    for method in [Method::GET, Method::DELETE] {
        let (status, message) = refusal(&server, method, &path(&own), Value::Null);
        assert!(status == 404 && message.contains("deleted by ann at 20"), "{message}");
    }

    erase(&server, "ACME");
    assert!(refusal(&server, Method::GET, &path(&own), Value::Null).1.contains("no upload"));
    assert!(server.terminate().success());
    assert_eq!(on_disk(&install, &["sloegin", "quincejelly", "case-medlar"]), []);
    assert_clean(&install);
}

#[test]
fn uploads_are_filtered_and_paged_like_crashes() {
    let install = Install::new();
    let server = install.start();
    send(&server, "name=a.log&customer=Acme&case=1042&product=till&version=1", log("cart", 0));
    send(&server, "name=b.log&customer=Bolt&case=1042", log("printer", 1));
    let failed = send(&server, "name=100%25.png&customer=ACME&case=7", unreadable("x"));
    for (query, expected) in [
        ("", 3),
        ("customer=acme%C2%A0", 2),
        ("customer=Acme&case=1042", 1),
        ("case=1042", 2),
        ("product=till&version=1", 1),
        ("version=2", 0),
        ("state=failed", 1),
        ("component=com.example.printer&status=open", 1),
        ("os=windows", 0),
        ("q=%25", 1),
        ("q=BOL", 1),
        ("days=1", 3),
        ("to=2020-01-01", 0),
    ] {
        assert_eq!(total(&server, &format!("uploads?{query}")), expected, "{query}");
    }
    let page = server.get("/api/v1/uploads?limit=2");
    let latest = &page["items"][0];
    assert_eq!([&page["next"], &latest["id"], &latest["case"]], ["2", &failed, "7"]);
    assert!(latest["size"] == 13 && latest["received_at"].is_string(), "{latest}");
    assert_eq!(server.get("/api/v1/uploads?limit=2&cursor=2")["items"][0]["name"], "a.log");
}

#[test]
fn the_command_line_lists_corrects_and_deletes() {
    let install = Install::new();
    let server = install.start();
    std::fs::write(install.path("app.log"), log("cart", 0)).unwrap();
    let upload = || server.command("upload --customer Acne").arg(install.path("app.log")).output();
    assert!(upload().unwrap().status.success());
    let listed = server.command("uploads list --customer acne").succeeds();
    assert!(listed.contains("1 crash") && listed.contains("app.log  (customer Acne)"), "{listed}");
    let id = listed.split(' ').next().unwrap();

    assert!(server.command("uploads edit").arg(id).fails().contains("--customer"));
    let mut edit = server.command("uploads edit --customer Acme --case");
    assert!(edit.args(["\u{1b}[2J7", id]).succeeds().contains("(customer Acme, case  [2J7)"));
    let remark = String::from_utf8(upload().unwrap().stderr).unwrap();
    assert!(remark.contains("corrected to: customer Acme"), "{remark}");

    assert!(server.command("uploads delete").arg(id).fails().contains("--yes"));
    server.command("uploads delete --yes").arg(format!("{}/uploads/{id}", server.url)).succeeds();
    assert_eq!(server.command("uploads list --json").succeeds(), "");
}
