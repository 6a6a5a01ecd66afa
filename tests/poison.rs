//! Input that kills or hangs its reader, workers that die, and symbol caches that are damaged.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use crash::BlobHash;
use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{Install, Run, Server, eventually, files_in, fixture_bytes, java_log};
use crate::symbols::{
    CLANG_DUMP, TOP_FUNCTION, add, breakpad_bytes, crash_of, latest, post_symbols, top_function,
};

fn workers(server: &Server) -> Vec<i32> {
    let listed = Command::new("pgrep").args(["-P", &server.pid().to_string()]).output().unwrap();
    String::from_utf8(listed.stdout).unwrap().lines().map(|pid| pid.parse().unwrap()).collect()
}

fn is_running(pid: i32) -> bool {
    let state = Command::new("ps").args(["-o", "stat=", "-p", &pid.to_string()]).output().unwrap();
    state.stdout.first().is_some_and(|state| *state != b'Z')
}

/// Queues an upload whose stored file is a pipe, so that whoever opens it waits for ever.
fn queue_endless_upload(install: &Install) -> String {
    let bytes = b"never to be read".to_vec();
    let hash = BlobHash::of(&bytes);
    let upload = install.start_with(&["--roles", "web"]).upload("name=endless.dmp", bytes);
    let mut blobs = files_in(&install.data().join("blobs")).into_iter();
    let blob = blobs.find(|path| path.ends_with(hash.as_str())).unwrap();
    std::fs::remove_file(&blob).unwrap();
    Command::new("mkfifo").arg(blob).succeeds();
    upload
}

#[test]
fn an_upload_that_takes_all_memory_fails_alone_and_stays_failed() {
    let install = Install::new();
    install.configure("[workers]\nmemory = '48 MiB'");
    let server = install.start();
    let frames = (0..200).fold(String::new(), |mut text, depth| {
        writeln!(text, "\tat a.B.c{depth}(B.java:1)").unwrap();
        text
    });
    let huge = format!("java.lang.Error: deep\n{frames}").repeat(4000);
    let poison = server.upload("name=huge.log", huge.into_bytes());
    server.upload("name=good.log", java_log("good", 0));
    let poison = server.finished(&poison);
    let error = poison["error"].as_str().unwrap_or_default();
    assert!(error.starts_with("huge.log: ") && error.contains("48.0 MiB of memory"), "{error}");
    let status = server.settled();
    assert_eq!([&status["crashes"], &status["failed"]], [1, 1]);
    drop(server);

    let server = install.start();
    assert_eq!(server.settled(), status);
    assert!(!server.log().contains("a worker died"));
}

#[test]
fn an_upload_that_never_ends_fails_alone() {
    let install = Install::on_defaults();
    let endless = queue_endless_upload(&install);
    install.configure("[workers]\nseconds = 10");
    let server = install.start();
    server.upload("name=good.log", java_log("good", 0));
    let error = &server.finished(&endless)["error"];
    assert!(error.as_str().unwrap().starts_with("endless.dmp: reading it took longer"), "{error}");
    assert_eq!(server.settled()["crashes"], 1);
}

#[test]
fn a_stuck_worker_holds_up_no_other_upload_and_does_not_outlive_a_killed_server() {
    let install = Install::on_defaults();
    queue_endless_upload(&install);
    install.configure("[workers]\nseconds = 86400");
    let server = install.start();
    // When it changes lanes, the endless upload may take the worker that read the last log.
    let mut serials = 0..;
    let workers = eventually("two workers run", || {
        server.crash_of("name=good.log", java_log("good", serials.next()?));
        Some(workers(&server)).filter(|it| it.len() > 1)
    });
    drop(server);
    eventually("the workers are gone", || (!workers.iter().copied().any(is_running)).then_some(()));
}

#[test]
fn killing_the_workers_fails_no_upload() {
    let install = Install::new();
    let server = install.start();
    for serial in 0..3 {
        server.crash_of("name=app.log", java_log("good", serial));
        let workers = workers(&server);
        assert!(!workers.is_empty());
        for worker in workers {
            kill_process(Pid::from_raw(worker).unwrap(), Signal::KILL).unwrap();
        }
    }
    assert_eq!(server.settled()["crashes"], 3);
}

#[test]
fn workers_start_after_the_binary_is_replaced() {
    let install = Install::on_defaults();
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = folder.path().join("stackhasher");
    Command::new("cp").arg(env!("CARGO_BIN_EXE_stackhasher")).arg(&program).succeeds();
    let server =
        Server::start(Command::new(&program).arg("serve").arg("--data").arg(install.data()));
    std::fs::remove_file(&program).unwrap();
    std::fs::write(&program, "another release").unwrap();
    assert_eq!(server.crash_of("name=app.log", java_log("good", 0))["format"], "java");
}

#[test]
fn a_symbol_file_that_takes_all_memory_is_set_aside_and_fails_no_dump() {
    let install = Install::new();
    install.configure("[workers]\nsymbol_memory = '24 MiB'");
    let server = install.start();
    let huge =
        (0..3_000_000).fold(String::from_utf8(breakpad_bytes()).unwrap(), |mut text, index| {
            writeln!(text, "PUBLIC {:x} 0 f", 0x10_0000 + index).unwrap();
            text
        });
    assert_eq!(post_symbols(&server, "name=till.sym", huge.into_bytes()).0, 200);
    let crash = crash_of(&server, CLANG_DUMP);
    assert_eq!(top_function(&crash), None);
    assert!(crash["notes"].to_string().contains("of memory"), "{}", crash["notes"]);
    drop(server);

    let server = install.start();
    assert!(server.get("/api/v1/symbols")["items"][0]["error"].to_string().contains("of memory"));
    add(&server, "linux-4.3.0/till");
    assert_eq!(top_function(&latest(&server, &crash)), Some(TOP_FUNCTION));
    assert!(!server.log().contains("a worker died"));
}

#[test]
fn symbols_that_kill_the_analysis_are_left_out_of_it() {
    let install = Install::new();
    install.configure("[workers]\nmemory = '80 MiB'");
    let server = install.start();
    let module = String::from_utf8(breakpad_bytes()).unwrap().lines().next().unwrap().to_owned();
    let calls = "INLINE 0 1 0 0 0 ffffff\n".repeat(3_000_000);
    let endless_calls = format!("{module}\nFUNC 0 ffffff 0 f\n{calls}");
    assert_eq!(post_symbols(&server, "name=till.sym", endless_calls.into_bytes()).0, 200);
    let crash = crash_of(&server, CLANG_DUMP);
    assert_eq!(crash["frames"][0]["module"], "till");
    assert!(crash["notes"].to_string().contains("all were left out"), "{}", crash["notes"]);
}

#[test]
fn a_damaged_cache_is_made_again() {
    let install = Install::new();
    let mut server = install.start();
    add(&server, "linux-4.3.0/till");
    let expected = crash_of(&server, CLANG_DUMP)["frames"].clone();
    let damages: [fn(&Path); 4] = [
        |path| std::fs::write(path, "").unwrap(),
        |path| std::fs::write(path, vec![b'x'; path.metadata().unwrap().len() as usize]).unwrap(),
        |path| {
            let mut bytes = std::fs::read(path).unwrap();
            *bytes.last_mut().unwrap() ^= 1;
            std::fs::write(path, bytes).unwrap();
        },
        |path| std::fs::remove_dir_all(path.parent().unwrap()).unwrap(),
    ];
    let mut dump = fixture_bytes(&format!("crashes/{CLANG_DUMP}"));
    for (damage, restart) in damages.iter().flat_map(|damage| [(damage, false), (damage, true)]) {
        let [cache] = files_in(&install.data().join("cache/symbols")).try_into().unwrap();
        let intact = std::fs::read(&cache).unwrap();
        damage(&cache);
        if restart {
            assert!(server.terminate().success());
            server = install.start();
        }
        dump.push(0);
        assert_eq!(server.crash_of("name=a.dmp", dump.clone())["frames"], expected);
        assert!(std::fs::read(&cache).unwrap() == intact);
    }
}

#[test]
fn an_upload_whose_file_is_lost_fails_alone() {
    let install = Install::on_defaults();
    let lost = install.start_with(&["--roles", "web"]).upload("name=lost.log", java_log("lost", 0));
    files_in(&install.data().join("blobs"))
        .iter()
        .for_each(|blob| std::fs::remove_file(blob).unwrap());
    let server = install.start();
    server.crash_of("name=good.log", java_log("good", 0));
    let error = &server.finished(&lost)["error"];
    assert!(error.as_str().unwrap().starts_with("lost.log: the stored file"), "{error}");
}
