//! Reading archives.

use reqwest::Method;
use serde_json::{Value, json};

use super::proxy::Proxy;
use super::{
    DUMP, bucket_path, counts, crash, crash_path, delete, detach, finish, original_key, populate,
    run, state,
};
use crate::harness::{Install, Run, S3Bucket, fixture, fixture_bytes, java_log};

/// Set this to a new folder to keep an archive of the present format for `fixtures/upgrade`.
const KEEP: &str = "KEEP_ARCHIVE";

#[test]
fn an_empty_server_gets_the_same_state_despite_a_kill() {
    let (first, second, s3) = (Install::new(), Install::new(), S3Bucket::new());
    let source = first.start();
    let crashes = populate(&source, &s3.url("out"));
    let (expected, keys) = (state(&source, &crashes), s3.keys("out/"));
    if let Some(folder) = std::env::var_os(KEEP) {
        for key in &keys {
            let path = std::path::Path::new(&folder).join(key.trim_start_matches("out/"));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, s3.get(key)).unwrap();
        }
    }

    let (proxy, restore) = (Proxy::new(&s3), format!("restore {}", s3.url("out")));
    let copy = proxy.start(&second);
    proxy.stall(&["GET", "/crashes/"], 1);
    let id = detach(&copy, &restore);
    let copy = proxy.kill_at_stall(copy, &second);
    finish(&copy, &id);
    assert_eq!(state(&copy, &crashes), expected);
    run(&copy, &restore);
    assert_eq!(state(&copy, &crashes), expected);
    run(&copy, &format!("export {}", s3.url("out")));
    assert_eq!(s3.keys("out/"), keys);

    // The symbols, the merge and the resolution all hold for new crashes.
    let other_dump = copy.crash_of("name=b.dmp", fixture_bytes("crashes/linux-4.3.0-bad-read.dmp"));
    assert!(other_dump["frames"][0]["function"].is_string(), "{other_dump}");
    let late = crash(&copy, "basket", 9, "version=2.1");
    assert_eq!(late["bucket"], crashes[0]["bucket"]);
    assert_eq!(copy.get(&bucket_path(&late))["status"], "open");
    copy.send(Method::POST, &format!("{}/unmerge", bucket_path(&crashes[2])), &json!({}));
    assert_eq!(copy.get(&bucket_path(&crashes[2]))["count"], 2);
}

#[test]
fn a_server_that_has_crashes_keeps_them_and_its_later_decisions() {
    let (first, second, s3) = (Install::new(), Install::new(), S3Bucket::new());
    let crashes = populate(&first.start(), &s3.url("out"));
    let server = second.start();
    crash(&server, "basket", 5, "");
    let printer = bucket_path(&crash(&server, "printer", 5, ""));
    server.send(Method::PATCH, &printer, &json!({"note": "decided later"}));
    run(&server, &format!("restore {} --warm", s3.url("out")));

    assert_eq!(counts(&server), [8, 7, 1]);
    let cart = server.get(&bucket_path(&crashes[0]));
    assert_eq!((&cart["count"], &cart["status"]), (&json!(4), &json!("resolved")));
    assert_eq!(server.get(&printer)["note"], "decided later");
}

#[test]
fn every_missing_or_altered_object_is_named() {
    let (first, second, s3) = (Install::new(), Install::new(), S3Bucket::new());
    let source = first.start();
    populate(&source, &s3.url("out"));
    let check = format!("restore {} --dry-run", s3.url("out"));
    run(&source, &check);

    let (log, dump) =
        (original_key("out", &java_log("cart", 1)), original_key("out", &fixture_bytes(DUMP)));
    let buckets = s3.keys("out/buckets/").remove(0);
    let sound = s3.get(&buckets);
    delete(&s3, &log);
    s3.put(&dump, b"something else".to_vec());
    s3.put(&buckets, [&sound[..], b" "].concat());
    let copy = second.start();
    let errors = copy.command("restore").arg(s3.url("out")).fails();
    for named in [
        format!("{log}: is missing"),
        format!("{dump}: has been altered"),
        format!("{buckets}: has been altered"),
    ] {
        assert!(errors.contains(&named), "{named} is not in {errors}");
    }
    assert_eq!(counts(&copy), [6, 5, 1]);

    // A check on the server that has the originals lets its next export mend them.
    s3.put(&buckets, sound);
    assert!(source.command(&check).fails().contains("2 failed"));
    run(&source, &format!("export {}", s3.url("out")));
    run(&copy, &check);

    let manifest = "out/manifests/0000000001.json";
    s3.put(manifest, [&s3.get(manifest)[..], b"\n"].concat());
    assert!(copy.command(&check).fails().contains(&format!("{manifest}: has been altered")));
}

#[test]
fn an_archive_of_format_1_restores_whole_and_a_newer_one_is_refused() {
    let (install, s3, folder) = (Install::new(), S3Bucket::new(), fixture("upgrade/archive-v1"));
    for file in
        walkdir::WalkDir::new(&folder).into_iter().flatten().filter(|it| it.path().is_file())
    {
        let key = file.path().strip_prefix(&folder).unwrap().to_str().unwrap();
        s3.put(key, std::fs::read(file.path()).unwrap());
    }
    let server = install.start();
    run(&server, &format!("restore {}", s3.url("")));
    assert_eq!(counts(&server), [6, 5, 1]);
    let buckets = server.buckets();
    let mut summary: Vec<_> =
        buckets.iter().map(|it| format!("{} {}", it["count"], it["status"])).collect();
    summary.sort();
    assert_eq!(summary, [r#"1 "ignored""#, r#"1 "open""#, r#"3 "resolved""#]);
    let cart = server.get(&format!("/api/v1/buckets/{}", buckets[0]["id"].as_str().unwrap()));
    assert_eq!(
        [&cart["fixed_in"], &cart["note"], &cart["ticket"]],
        ["2.0", "naïve \"fix\"", "T-1"]
    );
    let dump =
        super::lines(&s3, "crashes/").into_iter().find(|line| line["revision"] == 2).unwrap();
    assert_eq!(server.get(&crash_path(&dump))["frames"], dump["frames"]);

    let mut manifest: Value = serde_json::from_slice(&s3.get("manifest.json")).unwrap();
    manifest["version"] = json!(2);
    s3.put("manifest.json", manifest.to_string().into_bytes());
    for command in ["restore", "export"] {
        let errors = server.command(command).arg(s3.url("")).fails();
        assert!(errors.contains("archive format 2") && errors.contains("upgrade"), "{errors}");
    }
}
