//! A build tells a crash's product and version.

use std::process::Command;

use serde_json::{Value, json};

use super::{again, status, told, triage};
use crate::harness::{Install, Run, Server, dated_dump, eventually, fixture, fixture_bytes};

fn send_symbols(server: &Server, folder: &str, product: &str, version: &str) {
    let words = format!("symbols upload --product {product} --version {version}");
    server.command(&words).arg(fixture(&format!("symbols/{folder}"))).succeeds();
}

fn release(crash: &Value) -> String {
    format!(
        "{} {}",
        crash["product"].as_str().unwrap_or("-"),
        crash["version"].as_str().unwrap_or("-")
    )
}

#[test]
fn an_unlabelled_core_of_the_fixed_build_is_a_regression() {
    let install = Install::new();
    let server = install.start();
    send_symbols(&server, "linux-4.2.0", "till", "1.1.0");
    send_symbols(&server, "linux-4.3.0", "till", "1.2.0");
    let old = server.crash_of("", fixture_bytes("crashes/linux-4.2.0-null-write.core.zst"));
    assert_eq!(release(&old), "till 1.1.0");
    triage(&server, &old, json!({"status": "resolved", "fixed_in": "1.2.0"}));
    assert_eq!(told(&server, &old), "1.2.0");

    let mislabelled =
        server.crash_of("version=1.2.0", fixture_bytes("crashes/linux-4.2.0-null-write.dmp"));
    assert_eq!(
        (release(&mislabelled), told(&server, &mislabelled)),
        (release(&old), "1.2.0".into())
    );
    let warning = "labelled 1.2.0, but its build is till 1.1.0";
    assert!(mislabelled["verdict"]["summary"].as_str().unwrap().contains(warning), "{mislabelled}");
    assert!(mislabelled["notes"].to_string().contains(warning));
    assert_eq!(status(&server, &old), "resolved");

    let new = server.crash_of("", fixture_bytes("crashes/linux-4.3.0-null-write.core.zst"));
    assert_eq!((told(&server, &new), status(&server, &new)), ("regressed".into(), json!("open")));
    assert_eq!(told(&server, &old), "known", "the fix did not hold");
    install.command("check").succeeds();
}

#[test]
fn a_label_that_comes_after_the_symbols_reaches_the_crashes_and_takes_back_a_regression() {
    let install = Install::new();
    let server = install.start();
    server.command("symbols upload").arg(fixture("symbols/linux-4.3.0")).succeeds();
    let first = server.crash_of("version=4.3.0", dated_dump(0));
    triage(&server, &first, json!({"status": "resolved", "fixed_in": "4.4"}));
    let mistyped = server.crash_of("version=43.0", dated_dump(1));
    assert_eq!(status(&server, &first), "open");

    send_symbols(&server, "linux-4.3.0", "till", "4.3.0");
    eventually("the build wins", || {
        (release(&again(&server, &mistyped)) == "till 4.3.0").then_some(())
    });
    assert_eq!(
        (told(&server, &mistyped), status(&server, &first)),
        ("4.4".into(), json!("resolved"))
    );
}

#[test]
fn each_program_of_a_bundle_gets_its_own_release_when_its_symbols_arrive() {
    let install = Install::new();
    let server = install.start();
    let members = ["linux-4.2.0-divide.dmp", "windows-4.2.0-null-write.dmp", "java-billing.log"];
    let mut tar = Command::new("tar");
    tar.arg("-cf")
        .arg(install.path("b.tar"))
        .arg("-C")
        .arg(fixture("crashes"))
        .args(members)
        .succeeds();
    let bundle = std::fs::read(install.path("b.tar")).unwrap();
    let upload = server.finished(&server.upload("name=b.tar&product=suite&version=9", bundle));
    send_symbols(&server, "linux-4.2.0", "till", "4.2.0");
    send_symbols(&server, "windows-4.2.0", "scale", "12.4");
    let releases = || {
        let ids = upload["crashes"].as_array().unwrap().iter();
        Vec::from_iter(ids.take(3).map(|id| release(&again(&server, &json!({ "id": id })))))
    };
    let expected = ["till 4.2.0", "scale 12.4", "suite 9"];
    eventually("each has its release", || (releases() == expected).then_some(()));
    assert_eq!(server.get("/api/v1/crashes?product=scale&version=12.4")["total"], 1);
    assert_eq!(server.get("/api/v1/uploads?product=scale")["total"], 1);
}

#[test]
fn a_build_of_two_versions_advises_no_upgrade_until_the_typo_is_mended() {
    let install = Install::new();
    let server = install.start();
    send_symbols(&server, "linux-4.3.0", "till", "0.1");
    let crash = server.crash_of("", dated_dump(0));
    triage(&server, &crash, json!({"status": "resolved", "fixed_in": "0.9"}));
    send_symbols(&server, "linux-4.3.0", "till", "0.9");
    eventually("it is unclear", || (told(&server, &crash) == "known").then_some(()));
    send_symbols(&server, "linux-4.3.0", "till", "0.9 --relabel");
    eventually("it is mended", || (told(&server, &crash) == "regressed").then_some(()));
    assert_eq!(server.get("/api/v1/releases")["items"].as_array().unwrap().len(), 1);
}
