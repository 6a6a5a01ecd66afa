//! The main job: S3, stream, symbolicate, bucket, chart, S3.

use serde_json::Value;

use crate::harness::{
    Install, Run, S3Bucket, Server, fixture, fixture_bytes, java_log, stackhasher,
};

const DUMP: &str = "crashes/windows-4.2.0-null-write.dmp";

/// The first link on a page that starts with `prefix`.
fn link(page: &str, prefix: &str) -> String {
    let start = page.find(&format!("href=\"{prefix}")).expect("a link") + "href=\"".len();
    page[start..].split('"').next().unwrap().to_owned()
}

fn places(frames: &Value) -> Vec<[&Value; 2]> {
    frames.as_array().unwrap().iter().take(3).map(|it| [&it["function"], &it["line"]]).collect()
}

#[test]
fn imports_symbolicates_charts_and_exports() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    for name in [DUMP, "crashes/java-inventory.log", "crashes/java-nightly.log"] {
        s3.put(&format!("in/{name}"), fixture_bytes(name));
    }
    let server = install.start();
    server.command("symbols upload").arg(fixture("symbols/windows-4.2.0")).succeeds();
    server.command("import").arg(s3.url("in/")).succeeds();

    let buckets = server.buckets();
    let counts: Vec<_> = buckets.iter().map(|bucket| &bucket["count"]).collect();
    assert_eq!(counts, [2, 1, 1, 1]);
    let native = buckets.iter().find(|bucket| bucket["component"] == "shop").unwrap();
    let bucket_path = format!("/buckets/{}", native["id"].as_str().unwrap());
    let overview = server.text("/");
    assert!(overview.contains("<svg") && overview.contains(&bucket_path));
    let crash_path = link(&server.text(&bucket_path), "/crashes/");
    assert!(server.text(&crash_path).contains("shop::Cart::add"));

    let crash = server.get(&format!("/api/v1{crash_path}"));
    let expected: Vec<Value> = serde_json::from_slice(&fixture_bytes("expected.json")).unwrap();
    let expected = expected.iter().find(|case| case["input"] == DUMP).unwrap();
    assert_eq!(places(&crash["frames"]), places(&expected["frames"]));

    server.command("export").arg(s3.url("out")).succeeds();
    let keys = s3.keys("out/");
    let tables = keys.iter().filter(|key| key.ends_with(".jsonl.zst"));
    let text: Vec<u8> = tables.flat_map(|key| zstd::decode_all(&*s3.get(key)).unwrap()).collect();
    let text = String::from_utf8(text).unwrap();
    assert!(text.contains(crash["id"].as_str().unwrap()) && text.contains("shop::Cart::add"));
}

#[test]
fn analyze_and_a_new_server_agree() {
    let install = Install::new();
    let symbols = fixture("symbols");
    let server = install.start_with(&["--symbols", symbols.to_str().unwrap()]);
    for name in [DUMP, "crashes/linux-4.2.0-assert.core.zst", "crashes/java-billing.log"] {
        let mut analyze = stackhasher();
        analyze.current_dir(fixture("")).args(["analyze", "--json", "--symbols", "symbols", name]);
        let local: Value = serde_json::from_str(&analyze.succeeds()).unwrap();
        let served = server.crash_of(&format!("name={name}"), fixture_bytes(name));
        for key in ["id", "source", "format", "os", "reason", "crashed_at", "frames", "threads"] {
            assert_eq!(served[key], local[key], "{key} of {name}");
        }
        for key in ["id", "signature", "component"] {
            assert_eq!(served["bucket"][key], local["bucket"][key], "{key} of {name}");
        }
    }
}

#[test]
fn a_bad_file_is_listed_with_its_cause_and_stops_nothing() {
    let install = Install::new();
    let server = install.start();
    let bad = [
        ("notes.txt", b"Nothing went wrong today.\n".to_vec(), "no crash"),
        ("cut.dmp", fixture_bytes(DUMP)[..40].to_vec(), "cut off"),
        ("empty.dmp", Vec::new(), "empty"),
    ];
    for (name, bytes, cause) in bad {
        let upload = server.finished(&server.upload(&format!("name={name}"), bytes));
        let error = upload["error"].as_str().unwrap();
        assert_eq!(upload["state"], "failed");
        assert!(error.contains(name) && error.contains(cause), "{error}");
        assert!(server.text("/pipeline").contains(name));
    }
    server.crash_of("name=good.log", java_log("stock", 0));
    let status = server.settled();
    assert_eq!([&status["uploads"], &status["failed"], &status["crashes"]], [4, 3, 1]);
}

#[test]
fn a_dump_counts_once_and_a_log_once_per_origin() {
    let install = Install::new();
    let server = install.start();
    let packed = zstd::encode_all(&*fixture_bytes(DUMP), 0).unwrap();
    server.upload("name=a.dmp", fixture_bytes(DUMP));
    server.upload("name=b.dmp&customer=Acme", fixture_bytes(DUMP));
    server.upload("name=a.dmp.zst", packed);
    assert_eq!(server.settled()["crashes"], 1);
    for origin in ["name=a.log", "name=a.log", "name=a.log&case=7", "name=a.log&customer=Acme"] {
        server.upload(origin, java_log("stock", 0));
    }
    assert_eq!(server.settled()["crashes"], 3);
}

#[test]
fn text_that_sql_might_choke_on_is_stored_as_text() {
    let install = Install::new();
    let server = install.start();
    let query = "name=a%00%27;--.log&customer=%00%3F%241&product=%F0%9F%92%A5";
    assert_eq!(server.crash_of(query, java_log("stock", 0))["product"], "💥");
}

#[test]
fn the_demo_shows_symbolicated_crashes_from_any_folder() {
    let elsewhere = tempfile::tempdir().unwrap();
    let server = Server::start(stackhasher().arg("demo").current_dir(&elsewhere));
    let buckets = server.buckets();
    let signature = |bucket: &Value| bucket["signature"].as_str().unwrap().to_owned();
    assert!(signature(&buckets[0]).starts_with("shop::Cart::add"), "{buckets:?}");
    assert!(server.get("/api/v1/components")["items"].as_array().unwrap().len() >= 5);
    assert_eq!(server.settled()["failed"], 0);
    assert_eq!(server.get("/api/v1/buckets?only=regressed")["items"][0]["component"], "storage");
    let missing = server.text("/api/v1/symbols/missing");
    assert!(missing.contains(r#""ntdll.dll""#) && !missing.contains(r#""ntdll""#), "{missing}");
    assert!(server.text("/").contains("<svg"));
    assert!(server.terminate().success());
    assert_eq!(std::fs::read_dir(&elsewhere).unwrap().count(), 0);
}
