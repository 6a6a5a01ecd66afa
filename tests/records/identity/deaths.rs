//! One death, told by a dump and by what was written around it.

use reqwest::Method;
use serde_json::{Value, json};

use super::{bundle, count_after, crashes, formats};
use crate::harness::{Install, S3Bucket, Server, fixture, fixture_bytes};
use crate::jobs::{bucket_path, crash_path, run};
use crate::records::{assert_clean, erase, on_disk, restored, retention};

const ASSERT: [&str; 4] =
    ["assert-1.core.zst", "assert-1.extract.txt", "assert-1.gdb.txt", "assert-1.stderr.txt"];
const JVM: [&str; 3] = ["jvm.core.zst", "jvm.hs_err.log", "jvm.console.txt"];

fn report(name: &str) -> Vec<u8> {
    fixture_bytes(&format!("reports/{name}"))
}

fn bundle_of(names: &[&str]) -> Vec<u8> {
    let files = Vec::from_iter(names.iter().map(|name| (*name, report(name))));
    bundle(&Vec::from_iter(files.iter().map(|(name, bytes)| (*name, &bytes[..]))))
}

fn start(install: &Install) -> Server {
    install.start_with(&["--symbols", fixture("symbols/linux-4.2.0").to_str().unwrap()])
}

/// Gives the upload's id.
fn send(server: &Server, customer: &str, name: &str) -> String {
    let id = server.upload(&format!("name={name}&customer={customer}"), report(name));
    server.settled();
    id
}

fn reports_of(server: &Server, crash: &Value) -> Vec<Value> {
    server.get(&format!("{}/reports", crash_path(crash)))["items"].as_array().unwrap().clone()
}

fn part(server: &Server, crash: &Value, format: &str) -> Value {
    let report = reports_of(server, crash).into_iter().find(|it| it["format"] == format).unwrap();
    let path = format!("{}/reports/{}/part", crash_path(crash), report["id"].as_str().unwrap());
    let parted = server.send(Method::POST, &path, &json!({}));
    server.settled();
    parted
}

#[test]
fn a_bundle_with_four_crashes_gives_four() {
    let install = Install::new();
    let server = start(&install);
    let others = ["assert-2.core.zst", "heap.core.zst", "heap.stderr.txt"];
    let bundle = bundle_of(&[&ASSERT[..], &JVM, &others].concat());
    let upload = server.finished(&server.upload("name=b.zip&customer=Acme", bundle));
    assert_eq!(upload["crashes"].as_array().unwrap().len(), 4);
    assert_eq!(server.get("/api/v1/uploads")["items"][0]["crashes"], upload["crashes"]);
    let expected = ["core", "core abort", "core extract gdb abort", "core hs_err hs_err"];
    assert_eq!(formats(&server, ""), expected);
    assert_eq!(server.buckets().len(), 3);

    let all = crashes(&server, "");
    let jvm = all.iter().find(|it| it["source"] == "b.zip/jvm.core.zst").unwrap();
    assert!(jvm["threads"].to_string().contains("Scanner.reset"), "{jvm}");
    let hs_err = &reports_of(&server, jvm)[1];
    assert_eq!(server.download(hs_err["original"].as_str().unwrap()), Ok(report(JVM[1])));
    let page = server.text(&format!("/crashes/{}", jvm["id"].as_str().unwrap()));
    assert!(JVM.iter().all(|name| page.contains(name)), "{page}");

    server.send(
        Method::POST,
        &format!("/api/v1/uploads/{}/retry", upload["id"].as_str().unwrap()),
        &json!({}),
    );
    assert_eq!(crashes(&server, ""), all);
    assert_clean(&install);
}

#[test]
fn a_customer_s_reports_join_in_any_order_and_old_links_lead_there() {
    let install = Install::new();
    let server = start(&install);
    let (mut buckets, second) = (Vec::new(), ["assert-2.stderr.txt", "assert-2.core.zst"]);
    for order in [[3, 2, 1, 0], [0, 1, 2, 3], [2, 0, 3, 1]] {
        let sent = order.map(|at| {
            server.crash_of(&format!("name={}&customer=Acme", ASSERT[at]), report(ASSERT[at]))
        });
        assert_eq!(formats(&server, ""), ["core extract gdb abort"], "{order:?}");
        let joined = crashes(&server, "").remove(0);
        assert!(joined["message"].as_str().unwrap().contains("Assertion"), "{joined}");
        assert!(sent.iter().all(|it| server.get(&crash_path(it))["id"] == joined["id"]));
        buckets.push(Vec::from_iter(server.buckets().iter().map(|it| it["signature"].clone())));

        second.iter().for_each(|name| drop(send(&server, "Acme", name)));
        assert_eq!(server.settled()["crashes"], 2, "{order:?}");
        assert_clean(&install);
        erase(&server, "Acme");
    }
    assert!(buckets.iter().all(|it| it.len() == 1 && *it == buckets[0]), "{buckets:?}");
}

#[test]
fn other_customers_and_other_processes_stay_apart() {
    let install = Install::new();
    let server = start(&install);
    send(&server, "Acme", "assert-2.core.zst");
    send(&server, "Acme", "assert-1.gdb.txt");
    send(&server, "Umbrella", "assert-1.core.zst");
    send(&server, "Bolt", "assert-1.stderr.txt");
    assert_eq!(formats(&server, ""), ["abort", "core", "core", "gdb"]);
}

#[test]
fn a_parted_report_of_another_signature_takes_no_triage_along() {
    let install = Install::new();
    let server = start(&install);
    server.upload("name=b.zip&customer=Acme", bundle_of(&JVM[..2]));
    let joined = crashes(&server, "").remove(0);
    server.send(Method::PATCH, &bucket_path(&joined), &json!({"status": "ignored"}));

    let parted = part(&server, &joined, "hs_err");
    let [rest, parted] =
        ["rest", "parted"].map(|it| server.get(&crash_path(&json!({"id": parted[it]}))));
    assert_eq!(rest["bucket"]["id"], joined["bucket"]["id"]);
    assert_eq!(server.get(&bucket_path(&rest))["status"], "ignored");
    assert_eq!(server.get(&bucket_path(&parted))["status"], "open");
}

#[test]
fn a_parted_report_stays_a_crash_of_its_own() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = start(&install);
    let names = [ASSERT[3], ASSERT[0]];
    let upload = server.upload("name=b.zip&customer=Acme", bundle_of(&names));
    let joined = crashes(&server, "").remove(0);

    let parted = part(&server, &joined, "abort");
    let [rest, parted] =
        ["rest", "parted"].map(|it| server.get(&crash_path(&json!({"id": parted[it]}))));
    assert_eq!([&rest["format"], &parted["format"]], ["core", "abort"]);
    assert_eq!(rest["bucket"], joined["bucket"]);
    assert!(rest["borrowed"].is_null(), "{rest}");
    assert_eq!(parted["bucket"]["id"], joined["bucket"]["id"], "both show the same assertion");

    server.send(Method::POST, &format!("/api/v1/uploads/{upload}/retry"), &json!({}));
    assert_eq!(count_after(&server, "name=again.zip&customer=Acme", &bundle_of(&names)), 2);
    let alone = format!(
        "{0}/reports/{1}/part",
        crash_path(&rest),
        reports_of(&server, &rest)[0]["id"].as_str().unwrap()
    );
    assert_eq!(server.request(Method::POST, &alone).send().unwrap().status(), 409);
    assert_clean(&install);

    run(&server, &format!("export {}", s3.url("out")));
    let (server, install) = restored(&s3.url("out"));
    assert_eq!(count_after(&server, "name=third.zip&customer=Acme", &bundle_of(&names)), 2);
    assert_clean(&install);
}

#[test]
fn a_join_survives_an_archive_and_the_cold() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, export) = (start(&install), format!("export {}", s3.url("out")));
    for name in [JVM[1], JVM[0]] {
        send(&server, "Acme", name);
        run(&server, &export);
    }
    let joined = crashes(&server, "");
    let (other, other_install) = restored(&s3.url("out"));
    assert_eq!(crashes(&other, ""), joined);
    send(&other, "Acme", JVM[2]);
    assert_eq!(formats(&other, ""), ["core hs_err hs_err"]);
    assert_clean(&other_install);

    run(&server, &retention(&install, "cold"));
    send(&server, "Acme", JVM[2]);
    let buckets = server.buckets();
    assert_eq!((buckets.len(), &buckets[0]["count"]), (1, &json!(1)));
    assert_eq!(buckets[0]["id"], joined[0]["bucket"]["id"]);
    assert_clean(&install);
}

#[test]
fn an_erasure_takes_back_what_its_reports_had_lent() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = start(&install);
    send(&server, "Umbrella", JVM[0]);
    server.upload("name=b.zip&customer=Acme", bundle_of(&JVM));
    assert!(crashes(&server, "")[0].to_string().contains("Scanner.reset"));
    run(&server, &format!("export {}", s3.url("out")));

    erase(&server, "Acme");
    for server in [&server, &restored(&s3.url("out")).0] {
        assert_eq!(formats(server, "customer=Umbrella"), ["core"]);
        assert!(!crashes(server, "")[0].to_string().contains("Scanner.reset"));
    }
    assert!(server.terminate().success());
    assert_eq!(on_disk(&install, &["Scanner.reset"]), []);
    assert_clean(&install);
}

#[test]
fn an_impossible_date_gives_way_to_the_time_of_receipt() {
    let install = Install::new();
    let server = start(&install);
    let named = |time| format!("name=core.till.0.{:032}.4711.{time}000000.zst", 7);
    let dated = server.crash_of(&named(1_700_000_000_u64), report("assert-1.core.zst"));
    assert_eq!(dated["crashed_at"], "2023-11-14T22:13:20Z");
    for (time, core) in [(5, "assert-2.core.zst"), (4_000_000_000, "heap.core.zst")] {
        let crash = server.crash_of(&named(time), report(core));
        assert!(crash["notes"].to_string().contains("cannot be"), "{crash}");
        let listed = &server.get("/api/v1/crashes")["items"][0];
        assert_eq!([&listed["id"], &listed["occurred_at"]], [&crash["id"], &listed["received_at"]]);
    }
}

#[test]
fn joins_follow_a_corrected_customer_and_a_deleted_upload() {
    let install = Install::new();
    let server = start(&install);
    let path = |upload: String| format!("/api/v1/uploads/{upload}");
    let core = path(send(&server, "Acme", JVM[0]));
    let hs_err = path(send(&server, "Acne", JVM[1]));
    let correct = |customer: &str| {
        server.send(Method::PATCH, &hs_err, &json!({"customer": customer}));
        formats(&server, "")
    };
    assert_eq!(formats(&server, ""), ["core", "hs_err"]);
    assert_eq!(correct("ACME"), ["core hs_err"]);
    assert_eq!(correct("Umbrella"), ["core", "hs_err"]);
    assert!(!crashes(&server, "customer=Acme")[0].to_string().contains("Scanner.reset"));
    assert_clean(&install);
    assert_eq!(correct("Acme"), ["core hs_err"]);

    assert!(server.request(Method::DELETE, &core).send().unwrap().status().is_success());
    assert_eq!(formats(&server, ""), ["hs_err"]);
    assert_eq!(crashes(&server, "")[0]["format"], "hs_err");
    assert_clean(&install);
}
