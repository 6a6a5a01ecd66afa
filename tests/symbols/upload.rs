//! Sending symbols, and the stage that uses them.

use super::*;
use crate::harness::{Install, Run, java_log};

#[test]
fn the_command_prints_ids_and_repairs_and_warns_of_another_build() {
    let install = Install::new();
    let server = install.start();
    crash_of(&server, GCC_DUMP);
    let send = |path: &str| {
        let output = server.command("symbols upload").arg(fixture(path)).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap())
    };
    let wanted = debug_id("linux-4.2.0/till");
    assert!(server.command("symbols missing").succeeds().contains(&wanted));

    let [out, warnings] = send("symbols/linux-4.3.0/till");
    assert!(
        out.contains(&code_id("linux-4.3.0/till")) && out.contains("repairs 0 crashes"),
        "{out}"
    );
    assert!(warnings.contains("the id does not") && warnings.contains(&wanted), "{warnings}");

    let [out, warnings] = send("symbols/linux-4.2.0");
    assert!(out.contains("till.debug") && out.contains(&wanted), "{out}");
    assert!(out.contains("repairs 1 crash\n") && warnings.is_empty(), "{out}{warnings}");
    assert_eq!(send("symbols/linux-4.2.0")[0].matches("already stored").count(), 2);

    let refusal = server.command("symbols upload").arg(fixture("README.md")).fails();
    assert!(refusal.contains("README.md holds no symbols"), "{refusal}");
    let refusal = server.command("symbols upload").arg(fixture("backoffice")).fails();
    assert!(refusal.contains("the folder holds no symbol files"), "{refusal}");
}

#[test]
fn another_build_draws_no_warning_when_the_right_one_comes_with_it() {
    let install = Install::on_defaults();
    let server = install.start();
    crash_of(&server, GCC_DUMP);
    let builds = ["symbols/linux-4.3.0", "symbols/linux-4.2.0"].map(fixture);
    let output = server.command("symbols upload").args(builds).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn an_archive_gives_its_symbols_and_names_what_is_unreadable() {
    let install = Install::new();
    let server = install.start();
    let pdb = symbol_bytes("windows-4.2.0/till.pdb");
    let archive = zip(&[
        ("bin/till.exe", symbol_bytes("windows-4.2.0/till.exe")),
        ("pdb/whatever.gz", gzip(&pdb)),
        ("pdb/cut.pdb", pdb[..5000].to_vec()),
        ("README", b"hello".to_vec()),
    ]);
    let (status, added) = post_symbols(&server, "name=build.zip", archive);
    assert_eq!((status, &added["ignored"]), (200, &1.into()), "{added}");
    assert!(added["problems"][0].as_str().unwrap().starts_with("pdb/cut.pdb: "), "{added}");
    drop(server);

    let server = install.start();
    assert_eq!(top_function(&crash_of(&server, WINDOWS_DUMP)), Some(TOP_FUNCTION));
    let first = server.get("/api/v1/symbols?limit=1");
    let second = server.get(&format!("/api/v1/symbols?cursor={}", first["next"].as_str().unwrap()));
    assert_eq!((second["items"].as_array().unwrap().len(), &second["next"]), (1, &Value::Null));
    assert_ne!(first["items"][0]["kind"], second["items"][0]["kind"]);
    let by_id = server.get(&format!("/api/v1/symbols?q={}", code_id("windows-4.2.0/till.exe")));
    assert_eq!(by_id["items"][0]["name"], "till.exe");
}

#[test]
fn what_is_no_symbol_file_is_refused_with_its_cause() {
    let install = Install::new();
    let server = install.start();
    for (bytes, cause) in [
        (Vec::new(), "holds no symbols"),
        (fixture_bytes(&format!("crashes/{GCC_DUMP}")), "holds no symbols"),
        (fixture_bytes("crashes/linux-4.2.0-abort.core.zst"), "holds no symbols"),
        (symbol_bytes("windows-4.2.0/till.pdb")[..5000].to_vec(), "damaged or cut off"),
        (gzip(&breakpad_bytes())[..900].to_vec(), "damaged or cut off"),
    ] {
        let (status, answer) = post_symbols(&server, "name=odd", bytes);
        let error = answer["error"].as_str().unwrap_or_default();
        assert!(status == 400 && error.starts_with("odd") && error.contains(cause), "{answer}");
    }
    assert_eq!(server.get("/api/v1/symbols")["items"], Value::Array(Vec::new()));
}

#[test]
fn an_upload_without_a_crash_fails_with_its_name_and_cause() {
    let install = Install::new();
    let server = install.start();
    let quiet = server.upload("name=quiet.log", b"all is well\n".to_vec());
    let cut = fixture_bytes(&format!("crashes/{GCC_DUMP}"))[..20].to_vec();
    let bundle = server.upload("name=b.zip", zip(&[("cut.dmp", cut), ("a.log", java_log("a", 1))]));
    let (quiet, bundle) = (server.finished(&quiet), server.finished(&bundle));
    assert_eq!([&quiet["state"], &quiet["error"]], ["failed", "quiet.log: no crash found"]);
    assert_eq!(bundle["state"], "done");
    assert!(bundle["error"].as_str().unwrap().starts_with("b.zip: cut.dmp: "), "{bundle}");
}

#[test]
fn a_dump_that_is_sent_again_counts_once_and_keeps_each_sender_s_labels() {
    let install = Install::new();
    let server = install.start();
    let dump = fixture_bytes(&format!("crashes/{WINDOWS_DUMP}"));
    let crash = server.crash_of("name=a.dmp&product=till", dump.clone());
    server.crash_of("name=b.zip", zip(&[("one.dmp", dump.clone()), ("two.dmp", dump.clone())]));
    server.crash_of("name=c.dmp&product=other&customer=Acme", dump);
    assert_eq!(add(&server, "windows-4.2.0/till.exe")["repairs"], 1);
    add(&server, "windows-4.2.0/till.pdb");
    let crash = latest(&server, &crash);
    assert_eq!([&crash["product"], &crash["customer"]], ["other", "Acme"]);
    assert_eq!(top_function(&crash), Some(TOP_FUNCTION));
    assert_eq!(server.settled()["crashes"], 1);
    let total = |filter| server.get(&format!("/api/v1/crashes?{filter}"))["total"].take();
    assert_eq!(["product=till", "product=till&customer=Acme"].map(total), [1, 0]);
}
