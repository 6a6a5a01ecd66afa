//! Corrections and deletions through export, retention, restore and erasure.

use serde_json::json;

use super::{correct, delete, labels, log, path, send};
use crate::harness::{Install, S3Bucket, eventually};
use crate::jobs::{counts, detach, lines, original_key, run};
use crate::records::{assert_clean, erase, on_disk, restored, retention, total};

const MISTYPED: &str = "name=sloegin.log&customer=Acne&case=case-medlar&version=9";

fn archived(s3: &S3Bucket, prefix: &str) -> String {
    json!(lines(s3, prefix)).to_string()
}

#[test]
fn a_cold_upload_is_corrected_without_its_original() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, export) = (install.start(), format!("export {}", s3.url("out")));
    let id = send(&server, MISTYPED, log("cart", 0));
    run(&server, &export);
    run(&server, &retention(&install, "cold"));
    s3.put(&original_key("out", &log("cart", 0)), b"damaged".to_vec());

    let answer = correct(&server, &id, json!({"customer": "Acme", "case": "1042"}));
    assert!(answer["state"] == "done" && answer["error"].is_null(), "{answer}");
    assert_eq!(total(&server, "crashes?customer=Acme&case=1042"), 1);
    run(&server, &export);
    let crashes = lines(&s3, "out/crashes");
    assert_eq!(Vec::from_iter(crashes.iter().map(|it| &it["customer"])), ["Acne", "Acme"]);
    let keys = s3.keys("out");
    run(&server, &export);
    assert_eq!(s3.keys("out"), keys);

    correct(&server, &id, json!({"version": "4.2"}));
    assert_eq!(server.finished(&id)["state"], "done", "though it could not be read again");
    assert_eq!(total(&server, "crashes?customer=Acme&version=4.2"), 1);
}

#[test]
fn a_restore_takes_a_later_correction_and_undoes_none() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let id = send(&server, MISTYPED, log("cart", 0));
    run(&server, &format!("export {}", s3.url("old")));
    let (other, other_install) = restored(&s3.url("old"));

    detach(&server, &format!("export {} --continuous --interval 1", s3.url("new")));
    let has = |text| {
        let both = || ["new/uploads", "new/crashes"].map(|it| archived(&s3, it).contains(text));
        eventually("the export follows", || (both() == [true; 2]).then_some(()));
    };
    has("Acne");
    correct(&server, &id, json!({"customer": "Acme"}));
    has("Acme");
    correct(&server, &id, json!({"version": null}));
    server.settled();
    run(&server, &format!("export {}", s3.url("new")));

    run(&other, &format!("restore {}", s3.url("new")));
    for server in [&server, &other, &restored(&s3.url("new")).0] {
        run(server, &format!("restore {}", s3.url("old")));
        assert_eq!(labels(server, &id), json!(["Acme", "case-medlar", null, null]));
        assert_eq!(server.get(&path(&id))["history"].as_array().unwrap().len(), 2);
        let lists = ["crashes?customer=Acme", "crashes?version=9", "crashes"];
        assert_eq!(lists.map(|list| total(server, list)), [1, 0, 1]);
    }
    assert_clean(&other_install);
}

#[test]
fn an_erasure_goes_by_the_corrected_customer() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, export) = (install.start(), format!("export {}", s3.url("out")));
    let id = send(&server, MISTYPED, log("cart", 0));
    send(&server, "customer=Acne", log("cart", 1));
    run(&server, &export);
    correct(&server, &id, json!({"customer": "Acme", "case": "1042"}));
    run(&server, &export);

    assert_eq!(erase(&server, "Acne"), "erased 1 upload and 1 crash");
    for server in [&server, &restored(&s3.url("out")).0] {
        assert_eq!((counts(server), total(server, "crashes?customer=Acme")), ([1, 1, 0], 1));
    }
    assert_eq!(erase(&server, "Acme"), "erased 1 upload and 1 crash");
    assert_eq!(["out/uploads", "out/crashes"].map(|it| archived(&s3, it)), ["[]"; 2]);
    assert!(server.terminate().success());
    assert_eq!(on_disk(&install, &["sloegin", "case-medlar"]), []);
}

#[test]
fn a_deleted_upload_leaves_the_archive_and_can_be_sent_afresh() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (server, export) = (install.start(), format!("export {}", s3.url("out")));
    let gone = send(&server, "name=quince.log", log("cart", 0));
    let resent = send(&server, MISTYPED, log("cart", 1));
    correct(&server, &resent, json!({"customer": "Bolt"}));
    run(&server, &export);
    delete(&server, &gone);
    delete(&server, &resent);
    run(&server, &format!("restore {}", s3.url("out")));
    assert_eq!(counts(&server), [0, 0, 0]);

    assert_eq!(send(&server, MISTYPED, log("cart", 1)), resent);
    run(&server, &export);
    let all = archived(&s3, "out");
    assert!(!all.contains("quince") && !all.contains("Bolt"), "{all}");
    let (other, _install) = restored(&s3.url("out"));
    assert_eq!((counts(&other), total(&other, "crashes?customer=Acne")), ([1, 1, 0], 1));
}
