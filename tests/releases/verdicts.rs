//! One verdict in the API, on the pages and on the command line.

use serde_json::{Value, json};

use super::{again, told, triage};
use crate::harness::{Install, Run, Server, dated_dump, fixture_bytes, java_log, logged_trace};

/// Sends a file from the command line, and gives its first crash if all agree on its verdict.
#[track_caller]
fn send(install: &Install, server: &Server, flags: &str, bytes: &[u8]) -> Value {
    std::fs::write(install.path("file"), bytes).unwrap();
    let out = server.command(&format!("upload {flags}")).arg(install.path("file")).succeeds();
    let id = out.split_once("/crashes/").unwrap().1.lines().next().unwrap();
    let crash = again(server, &json!({ "id": id }));
    let headline = crash["verdict"]["headline"].as_str().unwrap();
    assert!(out.contains(&headline[1..]), "{headline} is not in {out}");
    let upload = crash["reports"][0]["upload"].as_str().unwrap();
    for page in [format!("/crashes/{id}"), format!("/uploads/{upload}")] {
        assert!(server.text(&page).contains(&format!("<h2>{headline}</h2>")), "{page}");
    }
    crash
}

#[test]
fn a_log_is_not_known_from_itself() {
    let install = Install::new();
    let server = install.start();
    let log = Vec::from_iter((0..300).flat_map(|serial| logged_trace("retry", serial, "again")));
    let first = send(&install, &server, "--case 1", &log);
    assert_eq!(first["verdict"]["answer"], "new");
    assert_eq!(told(&server, &send(&install, &server, "--case 2", &log)), "new", "sent twice");
    let other = send(&install, &server, "--case 3", &logged_trace("retry", 900, "again"));
    assert_eq!([&first, &other].map(|it| told(&server, it)), ["known"; 2]);
}

#[test]
fn frames_that_are_not_the_programs_or_have_no_names_decide_nothing() {
    let install = Install::new();
    let server = install.start();
    let cut_off = |pid: usize| {
        format!(
            "({pid:x}.1): Access violation - code c0000005 (first chance)\n0:000> k\n \
             # Child-SP          RetAddr               Call Site\n\
             00 000000d5`1d8ff5a8 00007ffb`2c8f8e63     ntdll!RtlpFreeHeap+0x{pid:x}\n\
             01 000000d5`1d8ff5b0 00007ffb`2c901b12     ntdll!RtlFreeHeap+0x51\n"
        )
    };
    let [a, b] = [16, 32].map(|pid| send(&install, &server, "--case 1", cut_off(pid).as_bytes()));
    assert_eq!(a["bucket"], b["bucket"]);
    triage(&server, &a, json!({"note": "Restart it"}));
    let verdict = again(&server, &b)["verdict"].take();
    assert_eq!((&verdict["answer"], &verdict["workarounds"]), (&json!("unsure"), &json!([])));
    assert!(verdict["summary"].as_str().unwrap().contains("Send the"), "{verdict}");

    let unnamed = send(&install, &server, "--case 2", &dated_dump(0));
    assert_eq!(unnamed["verdict"]["answer"], "unsure");
    assert_eq!(unnamed["verdict"]["advice"], json!(["Send the symbols of till."]));
    assert_eq!(told(&server, &send(&install, &server, "--case 3", &dated_dump(1))), "known");
    let other_build = fixture_bytes("crashes/linux-4.2.0-null-write.dmp");
    assert_eq!(told(&server, &send(&install, &server, "--case 4", &other_build)), "unsure");
}

#[test]
fn symbols_of_another_version_that_were_picked_by_name_decide_nothing() {
    let install = Install::new();
    let server = install.start();
    let symbols = crate::harness::fixture("symbols/linux-4.2.0");
    server.command("symbols upload --product till --version 4.2.0").arg(symbols).succeeds();
    let trace = || fixture_bytes("crashes/linux-4.2.0-handled.backtrace.txt");
    let right = server.crash_of("customer=A&version=4.2.0", trace())["verdict"].take();
    assert_eq!((&right["answer"], &right["doubts"]), (&json!("new"), &json!([])));
    let wrong = server.crash_of("customer=B&version=4.3.0", trace())["verdict"].take();
    assert_eq!(wrong["advice"], json!(["Send the symbols of till for version 4.3.0."]));
}

#[test]
fn the_summary_has_what_a_customer_needs_and_nothing_of_others() {
    let install = Install::new();
    let server = install.start();
    let first = server.crash_of("customer=Acme&case=77&version=1.0", java_log("stock", 0));
    let note = "Restock by hand, as ACME does";
    triage(
        &server,
        &first,
        json!({"status": "resolved", "fixed_in": "1.1", "note": note, "ticket": "T-9"}),
    );
    let crash = send(&install, &server, "--customer Bolt --version 1.0", &java_log("stock", 1));
    let summary = crash["verdict"]["summary"].as_str().unwrap();
    for wanted in ["upgrade to 1.1", "Restock by hand", "Customer: Bolt"] {
        assert!(summary.contains(wanted), "{summary}");
    }
    assert!(!summary.to_lowercase().contains("acme") && !summary.contains("T-9"), "{summary}");

    let shared = server.crash_of("customer=Acme", dated_dump(0));
    let upload = server.finished(&server.upload("customer=Bolt", dated_dump(0)));
    assert!(!again(&server, &shared)["verdict"].to_string().contains("Customer"));
    let [id, upload] = [&shared["id"], &upload["id"]].map(|it| it.as_str().unwrap());
    let for_bolt =
        server.get(&format!("/api/v1/crashes/{id}?upload={upload}"))["verdict"].to_string();
    assert!(for_bolt.contains("Customer: Bolt") && !for_bolt.contains("Acme"), "{for_bolt}");
}

#[test]
fn a_cut_off_stack_fails_no_fix_and_ties_no_bugs_together() {
    let install = Install::new();
    let server = install.start();
    let trace = |callers: &[&str]| {
        let names = ["shop::Table::put"].iter().chain(callers).enumerate();
        let frames =
            names.map(|(at, name)| format!("#{at}  0x00005555555551{at}9 in {name} () at a.c:3\n"));
        format!(
            "Program received signal SIGSEGV, Segmentation fault.\n{}",
            String::from_iter(frames)
        )
        .into_bytes()
    };
    let load = server.crash_of("customer=A&version=1.0", trace(&["shop::load", "main"]));
    triage(&server, &load, json!({"status": "resolved", "fixed_in": "2.0"}));
    let cut = server.crash_of("customer=B&version=2.0", trace(&[]));
    assert_eq!(cut["bucket"], load["bucket"]);
    let print = server.crash_of("customer=C&version=2.0", trace(&["shop::print", "main"]));
    assert_eq!([&cut, &print, &load].map(|it| told(&server, it)), ["unsure", "new", "2.0"]);
}

#[test]
fn a_core_is_not_known_from_its_cut_off_copy() {
    let install = Install::new();
    let server = install.start();
    server.command("symbols upload").arg(crate::harness::fixture("symbols/linux-4.2.0")).succeeds();
    let core =
        zstd::decode_all(&*fixture_bytes("crashes/linux-4.2.0-null-write.core.zst")).unwrap();
    for length in [core.len() / 2, core.len() - 1] {
        assert_ne!(told(&server, &server.crash_of("", core[..length].to_vec())), "known");
    }
    assert_eq!(told(&server, &server.crash_of("", core)), "new");
}
