//! Lines of source, from bundles and from plain files beside the symbols.

use std::io::Cursor;

use crash::{Crash, SymbolStatus};
use symbolic::debuginfo::Object;
use symbolic::debuginfo::sourcebundle::SourceBundleWriter;
use symbolicate::LocalSymbols;
use tempfile::TempDir;

use crate::damage::corruptions;
use crate::support::{Bench, read, tar};

fn file(path: &str) -> Vec<u8> {
    read(&format!("variables/{path}.zst"))
}

fn source() -> Vec<u8> {
    read("variables/src/ledger.cpp")
}

fn edited() -> Vec<u8> {
    [b"// The next release.\n", &source()[..]].concat()
}

fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join("symbols").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    folder
}

fn crash(files: &[(&str, &[u8])], dump: &str) -> Crash {
    let folder = folder(files);
    let root = folder.path().join("symbols");
    Bench::in_folder(folder, &[root]).crash(&file(dump))
}

/// Whether the top frame has its lines. Any others are a failure.
#[track_caller]
fn is_shown(crash: &Crash) -> bool {
    let Some(lines) = &crash.frames[0].source else { return false };
    assert_eq!((lines.start + 3, lines.lines.len()), (crash.frames[0].line.unwrap(), 7));
    assert_eq!(lines.lines[3], "  *total = cents * scale;  // The fault.");
    true
}

/// As `sentry-cli` makes it.
fn bundle(binary: &[u8]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let provider = |path: &str| path.ends_with("ledger.cpp").then(|| Cursor::new(source()));
    let (writer, object) = (SourceBundleWriter::start(&mut bytes), Object::parse(binary).unwrap());
    let writer = writer.unwrap();
    writer.write_object_with_filter_and_provider(&object, "ledger", |_, _| true, provider).unwrap();
    bytes.into_inner()
}

#[test]
fn sources_beside_the_binary_show_for_every_frame() {
    for variant in ["gcc-O2", "gcc-dwarf4", "clang-O2", "clang-relative"] {
        let binary = file(&format!("{variant}/ledger"));
        let files = [("bin/ledger", &binary[..]), ("src/ledger.cpp", &source())];
        let dump = format!("{variant}/null.core");
        let crash = crash(&files, &dump);
        assert!(is_shown(&crash), "{variant}");
        assert!(
            crash.frames.iter().all(|it| it.source.is_some() == it.line.is_some()),
            "{variant}"
        );
        assert!(is_shown(&self::crash(&[("build.tar", &tar(&files))], &dump)), "{variant}");
    }
}

#[test]
fn sources_in_the_crash_s_own_archive_show() {
    let (binary, core) = (file("gcc-O2/ledger"), file("gcc-O2/null.core"));
    let archive = tar(&[("core", &core), ("ledger", &binary), ("src/ledger.cpp", &source())]);
    assert!(is_shown(&Bench::with(&[]).crash(&archive)));
}

#[test]
fn a_checksum_picks_the_right_file_and_refuses_an_edited_one() {
    for (symbols, dump) in [
        (&["clang-O2/ledger"][..], "clang-O2/null.core"),
        (&["windows-O2/till.exe", "windows-O2/till.pdb"], "windows-O2/null.dmp"),
    ] {
        let (bytes, edited, source) =
            (Vec::from_iter(symbols.iter().map(|it| file(it))), edited(), source());
        let mut files =
            Vec::from_iter(symbols.iter().copied().zip(bytes.iter().map(Vec::as_slice)));
        files.push(("src/ledger.cpp", &edited));
        assert!(!is_shown(&crash(&files, dump)), "{dump}");
        files.push(("elsewhere/ledger.cpp", &source));
        assert!(is_shown(&crash(&files, dump)), "{dump}");
    }
}

#[test]
fn without_a_checksum_the_sources_beside_another_build_are_not_used() {
    let (own, other, dump) = (file("gcc-O2/ledger"), file("gcc-O0/ledger"), "gcc-O2/null.core");
    let (edited, source) = (edited(), source());
    let mut files = vec![("1/ledger", &own[..]), ("2/next", &other), ("2/src/ledger.cpp", &edited)];
    assert!(!is_shown(&crash(&files, dump)));
    files.push(("1/src/ledger.cpp", &source));
    assert!(is_shown(&crash(&files, dump)));
    let between = [("ledger-1.0", &own[..]), ("ledger-2.0", &other), ("src/ledger.cpp", &edited)];
    assert!(!is_shown(&crash(&between, dump)));
}

#[test]
fn a_bundle_serves_its_own_build_alone() {
    for variant in ["gcc-O2", "clang-relative"] {
        let (binary, dump) = (file(&format!("{variant}/ledger")), format!("{variant}/null.core"));
        assert!(is_shown(&crash(&[("a", &binary), ("b", &bundle(&binary))], &dump)), "{variant}");
        let other = bundle(&file("gcc-O0/ledger"));
        assert!(!is_shown(&crash(&[("ledger", &binary), ("ledger.src.zip", &other)], &dump)));
        let alone = crash(&[("ledger", &bundle(&binary))], &dump);
        assert_eq!(alone.modules[0].symbols, Some(SymbolStatus::Missing));
    }
}

#[test]
fn plain_sources_become_a_bundle_that_serves_as_they_do() {
    let binary = file("gcc-O2/ledger");
    let folder =
        folder(&[("ledger", &binary), ("src/ledger.cpp", &source()), ("src/secret.c", b"x")]);
    let root = [folder.path().join("symbols")];
    let mut symbols = LocalSymbols::scan(&root, folder.path(), &Default::default()).unwrap();
    let made = symbols.tree().bundles(folder.path()).unwrap().remove(0);
    assert_eq!((made.name.as_str(), made.used.len()), ("ledger.src.zip", 1));
    let bundle = std::fs::read(made.path).unwrap();
    assert!(is_shown(&crash(&[("a", &binary), ("b", &bundle)], "gcc-O2/null.core")));
}

#[test]
fn symbols_that_were_matched_by_name_give_no_source() {
    let binary = file("gcc-O2/ledger");
    let offset = crash(&[("ledger", &binary)], "gcc-O2/null.core").frames[2].offset.unwrap();
    let folder = folder(&[("ledger", &binary), ("ledger.src.zip", &bundle(&binary))]);
    let (root, log) =
        (folder.path().join("symbols"), format!("./ledger(+{offset})[0x55d0c0001111]\n"));
    let crash = Bench::in_folder(folder, &[root]).crash(log.repeat(2).as_bytes());
    let frame = &crash.frames[0];
    assert!(frame.matched_by_name && frame.line.is_some() && frame.source.is_none());
}

#[test]
fn no_corruption_of_a_bundle_costs_the_names() {
    let (binary, core) = (file("gcc-O2/ledger"), file("gcc-O2/null.core"));
    corruptions(&bundle(&binary), 30, |bytes| {
        let crash = Bench::with_files(&[&binary, bytes]).crash(&core);
        assert_eq!(crash.frames[0].function.as_deref(), Some("add"));
    });
}
