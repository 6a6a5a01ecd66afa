//! Buckets that an earlier release made, under signatures that knew no causes.

use std::process::Command;

use serde_json::Value;

use crate::harness::{Install, Run, Server, files_in, fixture, fixture_bytes};
use crate::jobs::{bucket_path, run};
use crate::records::assert_clean;

/// Each old bucket's workaround is the name of the file that made it.
fn workaround(server: &Server, crash: &Value) -> Value {
    server.get(&bucket_path(crash))["note"].take()
}

#[test]
fn known_bugs_stay_known_and_new_ones_in_their_places_are_new() {
    let install = Install::on_defaults();
    let folder = fixture("upgrade/signatures-v1");
    let mut tar = Command::new("tar");
    tar.arg("-xzf").arg(folder.join("data.tar.gz")).current_dir(install.path("")).succeeds();
    let server = install.start();
    let ids = |server: &Server| {
        let mut ids = Vec::from_iter(server.buckets().iter().map(|it| it["id"].to_string()));
        ids.sort();
        ids
    };
    let (before, logs) = (ids(&server), files_in(&folder.join("logs")));
    assert_eq!(before.len(), logs.len() + 1);

    let send_each = |server: &Server, customer: &str| {
        for log in &logs {
            let text =
                [format!("{customer} starts\n").into(), std::fs::read(log).unwrap()].concat();
            let crash = server.crash_of(&format!("customer={customer}"), text);
            assert_eq!(workaround(server, &crash), log.file_name().unwrap().to_str().unwrap());
        }
    };
    send_each(&server, "Bolt");
    // The core has the assertion's words, which the stored minidump lacks, and the log has no more.
    let core =
        server.crash_of("customer=Cog", fixture_bytes("crashes/linux-4.2.0-assert.core.zst"));
    let log =
        server.crash_of("customer=Dyn", format!("{}\n", core["message"].as_str().unwrap()).into());
    for crash in [core, log] {
        assert_eq!(workaround(&server, &crash), "linux-4.2.0-assert.dmp");
        assert_eq!(crash["verdict"]["answer"], "known");
    }
    assert_eq!(run(&server, "rebucket")["summary"], "0 crashes moved to another bucket");
    drop(server);
    let server = install.start();
    send_each(&server, "Eel");
    assert_eq!(ids(&server), before);

    for (name, old, new) in [
        ("rust-scan.log", "count > 0", "count < 99"),
        ("go.log", "runtime error: index out of range [3] with length 2", "the rack is closed"),
        ("main.log", "kiosk.c", "till.c"),
    ] {
        let text =
            std::fs::read_to_string(folder.join("logs").join(name)).unwrap().replace(old, new);
        let crash = server.crash_of("customer=Fog", text.into());
        assert_eq!((workaround(&server, &crash), name), (Value::Null, name));
    }
    assert_clean(&install);
}
