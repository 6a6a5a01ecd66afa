//! The whole logs in `fixtures/logs/samples`.

use std::path::Path;

use crash::{Crash, base_name};
use serde_json::Value;

use crate::{fixtures, read};

fn open(folder: &Path) -> (Vec<u8>, Value) {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
    (std::fs::read(folder.join(expected["input"].as_str().unwrap())).unwrap(), expected)
}

/// The name and text of each sample that is UTF-8.
pub fn texts() -> Vec<(String, String)> {
    let text = |folder: &std::path::PathBuf| {
        Some((folder.file_name()?.to_str()?.to_owned(), String::from_utf8(open(folder).0).ok()?))
    };
    fixtures("samples").iter().filter_map(text).collect()
}

fn first_crash(name: &str) -> Crash {
    let folder = fixtures("samples").into_iter().find(|folder| folder.ends_with(name)).unwrap();
    read(open(&folder).0).remove(0)
}

#[test]
fn every_sample_gives_its_expected_frames() {
    for folder in fixtures("samples") {
        let (log, expected) = open(&folder);
        let crashes = read(log);
        assert_eq!(crashes.len(), expected["crashes"], "{folder:?}");
        let Some(crash) = crashes.first() else { continue };
        let reason = crash.reason.as_deref().unwrap_or_default();
        assert!(
            reason.contains(expected["reason"].as_str().unwrap_or_default()),
            "{folder:?}: {reason}"
        );
        for (index, wanted) in expected["frames"].as_array().into_iter().flatten().enumerate() {
            let frame = serde_json::to_value(&crash.frames[index]).unwrap();
            for (key, wanted) in wanted.as_object().unwrap() {
                match frame[key].as_str() {
                    // Demangling is left to symbolication, but the name must be the right one.
                    Some(name) if name.starts_with("_Z") => {
                        assert!(
                            wanted
                                .as_str()
                                .unwrap()
                                .split("::")
                                .all(|part| name.contains(part.trim_start_matches('~')))
                        );
                    }
                    Some(path) if key == "file" => {
                        assert_eq!(base_name(path), wanted, "{folder:?}")
                    }
                    _ => assert_eq!(&frame[key], wanted, "{folder:?}"),
                }
            }
        }
    }
}

#[test]
fn a_crash_has_the_facts_that_its_log_gives() {
    for (sample, pointer, value) in [
        ("android-logcat-tombstone", "/product", "com.mapwright.atlas"),
        ("apple-crash-other-thread", "/version", "3.0.2"),
        ("apple-crash-other-thread", "/crashed_at", "2026-02-23T09:53:00.126Z"),
        ("apple-crash-other-thread", "/modules/0/code_id", "5b1e0c772d433f9a8e610a7c4d92b3f5"),
        ("apple-crash-other-thread", "/frames/1/offset", "0x5b52"),
        ("coredump-info", "/threads/0/frames/0/function", "ppoll"),
        ("dotnet-german-cp1252", "/causes/0/message", "Der Beleg lässt sich nicht öffnen."),
        ("eventlog-text-and-xml", "/crashed_at", "2026-01-27T16:42:06.1784018Z"),
        ("eventlog-text-and-xml", "/product", "Till Point.exe"),
        ("gdb-all-threads", "/thread_name", "capture"),
        ("gdb-all-threads", "/threads/1/frames/4/function", "main"),
        ("glibc-double-free", "/frames/4/offset", "0x462e"),
        ("glog-signal-pc-line", "/frames/1/function", "drift::Model<>::Advance"),
        ("go-docker-json", "/crashed_at", "2026-06-02T04:00:02.407104211Z"),
        ("hserr-linux-jni", "/fault_address", "0x8"),
        ("ips-header-and-body", "/os", "ios"),
        ("java-logback-cglib", "/crashed_at", "2026-03-09T08:15:40.902Z"),
        ("java-logback-cglib", "/causes/1/reason", "com.harbourly.booking.HoldFailedException"),
        ("kotlin-logcat-threadtime", "/product", "app.fellwalk.trails"),
        ("python-chained-carets", "/causes/1/reason", "TypeError"),
        ("wer-appcrash-utf16", "/version", "7.0.2611.1"),
    ] {
        let crash = serde_json::to_value(first_crash(sample)).unwrap();
        assert_eq!(crash.pointer(pointer), Some(&value.into()), "{sample} {pointer}");
    }
}
