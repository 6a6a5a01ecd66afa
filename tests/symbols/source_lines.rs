//! Sources that are sent with the symbols, before or after the crash.

use super::*;
use crate::harness::{Install, Run};

const FAULT: &str = "    lines[count] = Line{barcode, cents};  // null-write";

fn top_line(crash: &Value) -> Option<&str> {
    let (frame, source) = (&crash["frames"][0], &crash["frames"][0]["source"]);
    source["lines"][(frame["line"].as_u64()? - source["start"].as_u64()?) as usize].as_str()
}

#[test]
fn sources_that_come_after_the_crash_show_for_their_own_build() {
    let install = Install::new();
    let server = install.start();
    for path in ["linux-4.2.0/till", "linux-4.2.0/till.debug", "linux-4.3.0/till"] {
        add(&server, path);
    }
    let (crash, other) = (crash_of(&server, GCC_DUMP), crash_of(&server, CLANG_DUMP));
    assert_eq!(top_line(&latest(&server, &crash)), None);

    let send = |build: &str| {
        let mut command = server.command("symbols upload --sources");
        command.arg(fixture("till")).arg(fixture("symbols").join(build));
        command
    };
    assert!(send("linux-4.2.0").succeeds().contains("till.debug.src.zip  sources"));
    assert_eq!(top_line(&latest(&server, &crash)), Some(FAULT));
    assert_eq!(send("linux-4.2.0").succeeds().matches("already stored").count(), 3);

    assert_eq!(top_line(&latest(&server, &other)), None);
}

#[test]
fn an_archive_s_sources_go_with_the_build_in_it() {
    let install = Install::new();
    let server = install.start();
    let archive = zip(&[
        ("bin/till.exe", symbol_bytes("windows-4.2.0/till.exe")),
        ("bin/till.pdb", symbol_bytes("windows-4.2.0/till.pdb")),
        ("src/shop.h", fixture_bytes("till/shop.h")),
        ("src/unused.c", b"int unused;".to_vec()),
    ]);
    let (status, added) = post_symbols(&server, "name=build.zip", archive);
    assert_eq!((status, &added["ignored"]), (200, &1.into()), "{added}");
    assert_eq!(top_line(&latest(&server, &crash_of(&server, WINDOWS_DUMP))), Some(FAULT));
}
