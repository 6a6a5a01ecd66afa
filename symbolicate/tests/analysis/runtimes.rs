//! Cores of Go, CPython and .NET.

use std::process::Command;

use crash::{Crash, Kind, SymbolStatus, Trust};
use tempfile::TempDir;

use crate::damage::corruptions;
use crate::live::{Program, made, names};
use crate::support::{Bench, fixture, lines};

fn own_lines(crash: &Crash) -> Vec<String> {
    lines(&crash.frames).into_iter().filter(|line| line.starts_with("main.")).collect()
}

#[test]
fn a_stripped_go_program_is_named_and_unwound_to_its_goroutine() {
    for cpu in ["x64", "arm64"] {
        let bench = Bench::with_files(&[&made(&format!("go-{cpu}"))]);
        let nil = bench.crash(&made(&format!("go-{cpu}-nil.core")));
        let expected =
            ["price main.go:15", "taxed main.go:17", "total main.go:22", "main main.go:38"];
        assert_eq!(own_lines(&nil), expected.map(|line| format!("main.{line}")));
        let fault = nil.frames.iter().position(|it| it.function.as_deref() == Some("main.price"));
        let [sigpanic, price, taxed, ..] = &nil.frames[fault.unwrap() - 1..] else { panic!() };
        assert_eq!(
            (sigpanic.signal, price.trust, taxed.inline),
            (false, Some(Trust::Context), true)
        );
        assert_eq!(nil.modules[0].symbols, Some(SymbolStatus::Found));

        let unlock = bench.crash(&made(&format!("go-{cpu}-unlock.core")));
        assert_eq!(own_lines(&unlock), ["main.release main.go:28", "main.main main.go:40"]);
        assert!(names(&unlock.frames).contains(&"runtime.systemstack"));
        assert_eq!(names(&unlock.frames).last(), Some(&"runtime.goexit"));
    }
}

#[test]
fn a_goroutine_that_could_not_grow_its_stack_is_found() {
    let crash = Bench::with_files(&[&made("go-x64")]).crash(&made("go-x64-overflow.core"));
    let own = own_lines(&crash);
    assert_eq!([&own[0], &own[own.len() - 1]], ["main.descend main.go:31", "main.main main.go:42"]);
}

#[test]
fn another_build_of_a_go_program_is_not_taken_for_its_name() {
    // One has the usual build id beside Go's, and one does not.
    for (core, other) in [("go-x64-nil.core", "go-arm64"), ("go-arm64-nil.core", "go-x64")] {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("till");
        std::fs::write(&path, made(other)).unwrap();
        let crash = Bench::in_folder(folder, &[path]).crash(&made(core));
        assert_eq!(crash.modules[0].symbols, Some(SymbolStatus::Missing));
        assert!(crash.missing_symbols[0].code_id.is_some());
    }
}

#[test]
fn no_corruption_of_a_go_table_panics() {
    let program = made("go-x64");
    let start = memchr::memmem::rfind(&program, b"\xf1\xff\xff\xff\0\0\x01\x08").unwrap();
    corruptions(&program[start..], 4, |table| {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("till");
        std::fs::write(&path, [&program[..start], table].concat()).unwrap();
        let converted = symbolicate::symbol_file::inspect(&path).and_then(|infos| {
            symbolicate::symbol_file::convert(&path, &infos[0], &folder.path().join("cache"))
        });
        assert!(!format!("{converted:?}").contains("panic"), "{converted:?}");
    });
}

/// `PYTHONS` lists other interpreters to try, with colons between them.
fn pythons() -> Vec<Program> {
    let real_path = |name: &str| {
        let ask = Command::new(name).args(["-c", "import sys; print(sys.executable)"]).output();
        String::from_utf8(ask.unwrap().stdout).unwrap().trim().into()
    };
    let all = std::env::var("PYTHONS").unwrap_or_else(|_| "python3".to_owned());
    all.split(':').map(|name| Program::installed(real_path(name))).collect()
}

#[test]
fn python_frames_are_those_of_faulthandler_without_any_symbols() {
    let (script, bench) = (fixture("runtimes/till.py"), Bench::with(&[]));
    for (python, place) in pythons().iter().flat_map(|it| [(it, "main"), (it, "thread")]) {
        let (core, printed) =
            python.core(&[script.to_str().unwrap(), "report", place], &["continue"]);
        let reported = printed.lines().filter_map(|line| line.strip_prefix("  File "));
        let reported: Vec<_> = reported.map(|it| it.replace(r"\xf6\xdf", "öß")).collect();
        assert!(reported.len() >= 6, "{printed}");

        let crash = bench.crash(&core);
        let own = crash.frames.iter().find(|it| it.file.as_deref() == script.to_str()).unwrap();
        let (summary, own) = (crate::causes::summary(&crash), own.function.as_deref().unwrap());
        assert!(summary.split(' ').any(|word| word == own), "{summary}");
        let frames = crash.frames;
        let shown = frames.iter().filter(|frame| frame.interpreted).map(|frame| {
            let [file, function] = [&frame.file, &frame.function].map(|it| it.clone().unwrap());
            format!("\"{file}\", line {} in {function}", frame.line.unwrap())
        });
        assert_eq!(shown.collect::<Vec<_>>(), reported);

        // The call of C comes before them, and `sorted` has native frames between two of them.
        let at = |name| frames.iter().position(|it| it.function.as_deref() == Some(name)).unwrap();
        let is_library =
            |it: &crash::Frame| it.module.as_ref().is_some_and(|it| it.contains("libc"));
        assert!(frames[..at("string_at")].iter().any(is_library));
        assert!(at("größe") + 1 < at("sizes"));
        assert!(!frames.last().unwrap().interpreted);
    }
}

#[test]
fn python_frames_that_loop_or_are_overwritten_give_a_note() {
    let (bench, core) = (Bench::with(&[]), made("python-shapes.core"));
    let crash = bench.crash(&core);
    assert_eq!(lines(&crash.frames)[..2], ["sell till.py:8", "sell till.py:8"]);
    assert!(crash.notes.iter().any(|note| note.starts_with("Some Python frames are missing")));
    corruptions(&core, 60, |bytes| {
        let error = bench.analyze(bytes).err().map(|error| error.to_string());
        assert!(!error.as_ref().is_some_and(|it| it.contains("panic")), "{error:?}");
    });
}

#[test]
fn an_extract_has_no_python_frames() {
    let (script, bench) = (fixture("runtimes/till.py"), Bench::with(&[]));
    let path = bench.folder.path().join("core");
    let core = pythons()[0].core(&[script.to_str().unwrap()], &[]).0;
    assert!(bench.crash(&core).frames.iter().any(|frame| frame.interpreted));
    std::fs::write(&path, core).unwrap();
    let extracted = bench.analyzer.extract(&path).unwrap();
    assert!(extracted[0].frames.iter().all(|frame| !frame.interpreted));
}

#[test]
fn createdump_marks_the_crashing_thread_and_hides_which_memory_is_code() {
    let crash =
        Bench::with_files(&[&made("locks-musl")]).crash(&made("locks-musl-createdump.core"));
    assert_eq!((crash.kind, crash.reason.as_deref()), (Some(Kind::Crash), Some("SIGSEGV")));
    assert_eq!(names(&crash.frames), ["restock"]);
    assert_eq!(crash.threads[0].id, crash.pid.map(u64::from));
}
