//! Symbols that arrive after their crashes.

use super::file_server::{FileServer, Health};
use super::*;
use crate::harness::{Install, eventually};

const BACKTRACE: &str = "linux-4.2.0-handled.backtrace.txt";

/// The modules of ours that are missing, each with its number of crashes.
fn missing(server: &Server) -> Vec<(String, u64)> {
    server.settled();
    let items = server.get("/api/v1/symbols/missing")["items"].as_array().unwrap().clone();
    let pair =
        |it: &Value| (it["module"].as_str().unwrap().to_owned(), it["crashes"].as_u64().unwrap());
    items.iter().map(pair).filter(|(module, _)| module.starts_with("till")).collect()
}

/// The same dump with other bytes, and so another crash.
fn variant(name: &str, serial: usize) -> Vec<u8> {
    [fixture_bytes(&format!("crashes/{name}")), serial.to_le_bytes().to_vec()].concat()
}

fn has_function(crash: &Value, name: &str) -> bool {
    crash["frames"].as_array().unwrap().iter().any(|frame| frame["function"] == name)
}

#[test]
fn a_dump_and_a_core_are_repaired_whichever_file_comes_first() {
    for files in [["till", "till.debug"], ["till.debug", "till"]] {
        let install = Install::new();
        let server = install.start();
        let crashes = [GCC_DUMP, "linux-4.2.0-null-write.core.zst"].map(|it| crash_of(&server, it));
        crash_of(&server, WINDOWS_DUMP);
        assert_eq!(crashes.each_ref().map(top_function), [None, None]);
        assert_eq!(missing(&server), [("till".to_owned(), 2), ("till.exe".to_owned(), 1)]);

        assert_eq!(add(&server, &format!("linux-4.2.0/{}", files[0]))["repairs"], 2);
        server.settled();
        add(&server, &format!("linux-4.2.0/{}", files[1]));
        let crashes = crashes.map(|crash| latest(&server, &crash));
        assert_eq!(crashes.each_ref().map(top_function), [Some(TOP_FUNCTION); 2]);
        assert!(crashes.iter().all(|crash| has_function(crash, "main")));
        assert_eq!(crashes[0]["bucket"]["id"], crashes[1]["bucket"]["id"]);
        assert_eq!(missing(&server), [("till.exe".to_owned(), 1)]);
        assert_eq!(Vec::from_iter(server.buckets().iter().map(|it| &it["count"])), [2, 1]);
    }
}

#[test]
fn a_pdb_and_its_executable_repair_a_dump_that_knows_only_the_code_id() {
    for files in [["till.exe", "till.pdb"], ["till.pdb", "till.exe"]] {
        let install = Install::new();
        let server = install.start();
        let crash = crash_of(&server, WINDOWS_DUMP);
        for file in files {
            let added = add(&server, &format!("windows-4.2.0/{file}"));
            let warning = added["files"][0]["warning"].as_str();
            let lacks_binary = file == files[0] && file == "till.pdb";
            assert_eq!(
                warning.map(|it| it.ends_with("send that too")),
                lacks_binary.then_some(true)
            );
            server.settled();
        }
        assert_eq!(top_function(&latest(&server, &crash)), Some(TOP_FUNCTION));
        assert_eq!(missing(&server), []);
    }
}

#[test]
fn a_log_without_ids_follows_the_build_of_its_version() {
    let install = Install::new();
    let server = install.start();
    let log = fixture_bytes(&format!("crashes/{BACKTRACE}"));
    let crash = server.crash_of("name=a.txt&product=till&version=4.2.0", log.clone());
    let unversioned = server.crash_of("name=b.txt", log);
    add(&server, "linux-4.3.0/till");
    assert_eq!(latest(&server, &crash)["modules"][0]["symbols"], "matched_by_name");

    let query = "name=till.debug&product=till&version=4.2.0";
    let (_, added) = post_symbols(&server, query, symbol_bytes("linux-4.2.0/till.debug"));
    assert_eq!(added["repairs"], 2);
    assert!(has_function(&latest(&server, &crash), "shop::Till::scan"));
    assert!(latest(&server, &unversioned)["notes"].to_string().contains("Several builds"));
}

#[test]
fn symbols_that_arrive_amid_a_flood_and_a_kill_reach_every_crash() {
    const CRASHES: usize = 300;
    let install = Install::new();
    let server = install.start();
    std::thread::scope(|scope| {
        for sender in 0..4 {
            let server = &server;
            scope.spawn(move || {
                for serial in (sender..CRASHES).step_by(4) {
                    server.upload("name=till.dmp", variant(CLANG_DUMP, serial));
                    if serial == CRASHES - 20 {
                        post_symbols(server, "name=till.sym", breakpad_bytes());
                    }
                }
            });
        }
    });
    drop(server);
    let server = install.start();
    let buckets = server.buckets();
    assert_eq!(Vec::from_iter(buckets.iter().map(|it| &it["count"])), [CRASHES], "{buckets:?}");
    assert!(buckets[0]["signature"].as_str().unwrap().contains(TOP_FUNCTION));
    assert_eq!(missing(&server), []);
}

#[test]
fn symbols_that_arrive_during_an_analysis_reach_its_crash() {
    let (source, install) = (FileServer::start(), Install::new());
    source.set(Health::Silent);
    let server = install.start_with(&["--symbols", &source.url]);
    let upload = server.upload("name=a.dmp", variant(CLANG_DUMP, 0));
    // The analysis has found nothing in the catalog, and is held while it asks the source.
    eventually("the source is asked", || {
        source.requests().contains(&breakpad_path()).then_some(())
    });
    assert_eq!(add(&server, "linux-4.3.0/till")["repairs"], 0);
    source.set(Health::Up);
    let crash = serde_json::json!({ "id": server.finished(&upload)["crashes"][0] });
    assert_eq!(top_function(&latest(&server, &crash)), Some(TOP_FUNCTION));
}

#[test]
fn files_that_appear_in_a_folder_repair_crashes_during_and_between_runs() {
    let install = Install::new();
    let folder = install.path("symbols");
    std::fs::create_dir_all(folder.join("nested")).unwrap();
    let flags = ["--symbols", folder.to_str().unwrap()];
    let repaired = |server: &Server, crash: &Value| {
        let is_named =
            || (top_function(&latest(server, crash)) == Some(TOP_FUNCTION)).then_some(());
        eventually("the crash is repaired", is_named);
    };
    let server = install.start_with(&flags);
    let [linux, windows] = [CLANG_DUMP, WINDOWS_DUMP].map(|name| crash_of(&server, name));
    std::fs::write(folder.join("nested/any-name"), symbol_bytes("linux-4.3.0/till")).unwrap();
    repaired(&server, &linux);
    assert!(server.terminate().success());

    let files =
        ["till.exe", "till.pdb"].map(|it| (it, symbol_bytes(&format!("windows-4.2.0/{it}"))));
    std::fs::write(folder.join("build.zip"), zip(&files)).unwrap();
    std::fs::remove_file(folder.join("nested/any-name")).unwrap();
    let server = install.start_with(&flags);
    repaired(&server, &windows);
    assert_eq!(server.get("/api/v1/symbols")["items"].as_array().unwrap().len(), 2);
}

#[test]
fn symbols_that_a_web_process_takes_are_used_by_a_later_worker() {
    let install = Install::new();
    let server = install.start();
    let crash = crash_of(&server, CLANG_DUMP);
    assert!(server.terminate().success());
    let web = install.start_with(&["--roles", "web"]);
    assert_eq!(add(&web, "linux-4.3.0/till")["repairs"], 1);
    assert_eq!(web.get("/api/v1/status")["pending"], 1);
    drop(web);
    assert_eq!(top_function(&latest(&install.start(), &crash)), Some(TOP_FUNCTION));
}

#[test]
fn a_late_supplement_repairs_the_crashes_of_its_binary() {
    for (variant, supplement) in [("dwp-llvm", "till.dwp"), ("dwz", "shared.debug")] {
        let install = Install::new();
        let server = install.start();
        let file = |name: &str| fixture_bytes(&format!("variants/{variant}/{name}"));
        let answers = String::from_utf8(file("expected.tsv")).unwrap();
        let line = answers.lines().find(|line| line.contains(TOP_FUNCTION)).unwrap();
        let offset = u64::from_str_radix(&line.split('\t').next().unwrap()[2..], 16).unwrap() + 1;
        let log = format!("./till(+{offset:#x})[{:#x}]\n", 0x55d0_c000_0000 + offset).repeat(2);

        post_symbols(&server, "name=till", file("till"));
        let crash = server.crash_of("name=a.txt", log.into_bytes());
        assert_eq!(crash["modules"][0]["symbols"], "partial");
        assert_eq!(post_symbols(&server, "name=other", file(supplement)).1["repairs"], 1);
        assert_eq!(top_function(&latest(&server, &crash)), Some(TOP_FUNCTION));
    }
}

#[test]
fn a_breakpad_file_with_an_id_of_zeros_repairs_by_name() {
    let install = Install::new();
    let server = install.start();
    let crash = crash_of(&server, WINDOWS_DUMP);
    let sym = format!("MODULE windows x86_64 {} till.pdb\nFUNC 1000 1000 0 f\n", "0".repeat(33));
    assert_eq!(post_symbols(&server, "name=till.sym", sym.into()).1["repairs"], 1);
    assert_eq!(top_function(&latest(&server, &crash)), Some("f"));
    add(&server, "windows-4.2.0/till.pdb");
    add(&server, "windows-4.2.0/till.exe");
    assert_eq!(top_function(&latest(&server, &crash)), Some(TOP_FUNCTION));
}
