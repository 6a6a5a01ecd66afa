//! Arguments and locals, against what gdb prints for the same cores.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use crash::{Crash, Frame, Trust, Variable};
use tempfile::TempDir;

use crate::damage::corruptions;
use crate::support::{Bench, fixture, read};

type Values = BTreeMap<String, String>;

/// What gdb prints for a reference that it cannot follow.
const UNREADABLE: &str = "<error";

fn bench(variant: &str) -> Bench {
    Bench::in_folder(TempDir::new().unwrap(), &[fixture(&format!("variables/{variant}"))])
}

fn crash(variant: &str, dump: &str) -> Crash {
    bench(variant).crash(&read(&format!("variables/{variant}/{dump}.zst")))
}

fn frame<'a>(crash: &'a Crash, function: &str) -> &'a Frame {
    crash.frames.iter().find(|it| it.function.as_deref() == Some(function)).unwrap()
}

fn listed(variables: &[Variable]) -> String {
    Vec::from_iter(variables.iter().map(|it| format!("{}={}", it.name, it.value))).join(" ")
}

/// Without gdb's decorations: `@0x10: {...}`, `0x10 "text"`, `104 'h'` and `Side::Debit`.
fn plain(value: &str) -> String {
    let first = value.split(' ').next().unwrap().trim_matches(['@', ':']);
    first.rsplit("::").next().unwrap().to_owned()
}

/// The arguments and locals that `ask.gdb` printed for each frame of the program, if they have a
/// single value. Of locals with one name, the innermost comes first.
fn gdb_frames(text: &str) -> Vec<[Values; 2]> {
    let values = |lines: &str| {
        let mut all: Values = lines
            .lines()
            .rev()
            .filter_map(|it| it.split_once(" = "))
            .map(|(name, value)| (name.into(), plain(value)))
            .collect();
        all.retain(|_, value| value == UNREADABLE || !value.starts_with(['<', '{', '"']));
        all
    };
    let frames = text.split("frame ").filter_map(|frame| frame.split_once("\nlocals\n"));
    let own = frames.filter(|(head, _)| !head.contains("No symbol table"));
    own.map(|(arguments, locals)| [values(arguments), values(locals)]).collect()
}

/// Every value is gdb's. Gives the arguments that gdb has and we lack.
#[track_caller]
fn compare(crash: &Crash, gdb: &str, label: &str) -> Vec<String> {
    let (theirs, mut lacking) = (gdb_frames(gdb), Vec::new());
    let ours = Vec::from_iter(crash.frames.iter().filter(|it| it.line.is_some()));
    assert_eq!(ours.len(), theirs.len(), "{label}");
    for (frame, [arguments, locals]) in ours.into_iter().zip(theirs) {
        let function = frame.function.as_deref().unwrap();
        for (ours, theirs) in [(&frame.arguments, &arguments), (&frame.locals, &locals)] {
            let is_read = |it: &&Variable| theirs.get(&it.name).is_none_or(|it| it != UNREADABLE);
            for Variable { name, value } in ours.iter().filter(is_read) {
                assert_eq!(Some(&plain(value)), theirs.get(name), "{label}: {function} {name}");
            }
        }
        let has = |name: &&String| frame.arguments.iter().any(|it| it.name == **name);
        lacking.extend(arguments.keys().filter(|it| !has(it)).map(|it| format!("{function} {it}")));
    }
    lacking
}

fn compare_recorded(variant: &str, bug: &str) -> Vec<String> {
    let gdb = String::from_utf8(read(&format!("variables/{variant}/{bug}.gdb.txt"))).unwrap();
    compare(&crash(variant, &format!("{bug}.core")), &gdb, &format!("{variant} {bug}"))
}

#[test]
fn the_arguments_are_those_that_gdb_prints() {
    let variants = ["gcc-O2", "gcc-O0", "gcc-dwarf4", "gcc-split", "clang-O2", "clang-O0"];
    let nulls = variants.into_iter().chain(["rust-O0", "rust-O2"]).map(|it| (it, "null"));
    for (variant, bug) in
        nulls.chain([("gcc-O2", "rate"), ("clang-O2", "rate"), ("gcc-O2", "nowhere")])
    {
        // gdb reads these from registers that a call may overwrite, and gets several wrong.
        let lost: &[&str] = match (variant, bug) {
            ("clang-O2", "null") => &["post mark", "retry bug", "main words"],
            ("clang-O2", "rate") => &["main words"],
            ("gcc-O2", "rate") => &["run name"],
            _ => &[],
        };
        assert_eq!(compare_recorded(variant, bug), lost, "{variant} {bug}");
    }
}

#[test]
fn values_are_written_by_their_types_and_in_their_order() {
    for (variant, dump) in [("gcc-O0", "null.core"), ("windows-O0", "null.dmp")] {
        let crash = crash(variant, dump);
        assert_eq!(
            listed(&frame(&crash, "post").arguments[1..]),
            "account=65007 side=Debit is_final=true mark=104 'h' bug=Null \
             serial=18446744073709551608 shift=-7"
        );
        let store = "row=15 cents=-8641975230861 rate=1.75 share=-0.875 bug=Null";
        assert_eq!(listed(&frame(&crash, "store").arguments[1..]), store);
        assert_eq!(listed(&frame(&crash, "enter").locals), "pass=0 depth=-7");
    }
    let inlined = "total=0x78 cents=-8641975230861 scale=45";
    assert_eq!(listed(&crash("gcc-O2", "null.core").frames[0].arguments), inlined);
}

#[test]
fn a_local_that_is_yet_to_be_set_is_left_out() {
    assert_eq!(listed(&frame(&crash("gcc-O0", "null.core"), "post").locals), "limit=-500 row=15");
}

#[test]
fn an_overwritten_argument_comes_from_the_call_unless_tail_calls_may_have_changed_it() {
    let again = crash("gcc-O2", "again.core");
    assert_eq!(listed(&frame(&again, "enter").arguments[..1]), "batch=4711");
    // `run` passed 1, and by now it is 15.
    assert_eq!(frame(&again, "retry").arguments, []);
}

/// The same program without optimization keeps every value, which gdb confirms above.
#[test]
fn an_optimized_pdb_gives_only_true_values() {
    let (ours, truth) = (crash("windows-O2", "null.dmp"), crash("windows-O0", "null.dmp"));
    let mut count = 0;
    for (ours, truth) in ours.frames.iter().zip(&truth.frames) {
        assert_eq!(ours.function, truth.function);
        for it in ours.arguments.iter().filter(|it| it.name != "book") {
            assert!(truth.arguments.contains(it), "{it:?}");
            count += 1;
        }
    }
    assert!(count >= 10, "{count}");
    let floats = "to=0x8 rate=1.75 share=-0.875";
    assert_eq!(listed(&crash("windows-O2", "rate.dmp").frames[0].arguments), floats);
}

#[test]
fn below_a_library_without_symbols_only_what_is_certain_is_given() {
    assert!(!compare_recorded("gcc-O2", "assert").contains(&"enter batch".to_owned()));
    let post = listed(&frame(&crash("clang-O2", "assert.core"), "post").arguments);
    assert!(post.ends_with("bug=Assert serial=18446744073709551608 shift=-7"), "{post}");
    assert_eq!(compare_recorded("gcc-O0", "assert"), [""; 0]);
    let crash = crash("gcc-O2", "assert.core");
    assert_eq!(frame(&crash, "store").trust, Some(Trust::Scan));
    // It is in a register that `abort` has saved, nobody knows where.
    assert!(!listed(&frame(&crash, "store").arguments).contains("row="));
    assert!(listed(&frame(&crash, "post").arguments).ends_with("shift=-7"));
}

fn shell(folder: &Path, script: &str) -> String {
    let mut command = Command::new("sh");
    let command = command.args(["-ec", script, "sh"]).arg(fixture("variables")).current_dir(folder);
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn below_abort_the_unwind_rules_of_the_c_library_give_all_that_gdb_has() {
    let folder = TempDir::new().unwrap();
    let gdb = shell(
        folder.path(),
        r#"gcc -O2 -g -fno-exceptions -Wl,--build-id "$1/src/ledger.cpp" -o ledger
        cp "$(gcc -print-file-name=libc.so.6)" libc.so.6
        gdb -nx -q -batch -iex 'set debug-file-directory /nowhere' -ex 'run assert' -ex 'gcore core' \
            -x "$1/ask.gdb" ledger | grep -v '^#\|^[0-9]'"#,
    );
    let core = std::fs::read(folder.path().join("core")).unwrap();
    let symbols = ["ledger", "libc.so.6"].map(|name| folder.path().join(name));
    let crash = Bench::in_folder(folder, &symbols).crash(&core);
    assert_eq!(compare(&crash, &gdb, "here"), [""; 0]);
    assert!(listed(&frame(&crash, "store").arguments).contains("bug=Assert"));
}

#[test]
fn an_extract_has_no_variables() {
    let crashes = bench("gcc-O0").analyzer.extract(&fixture("variables/gcc-O0/null.core.zst"));
    let frames = &crashes.unwrap()[0].frames;
    assert!(
        frames.len() > 5 && frames.iter().all(|it| it.arguments.is_empty() && it.locals.is_empty())
    );
}

#[test]
fn a_relative_compile_directory_is_not_doubled() {
    assert_eq!(
        crash("clang-relative", "null.core").frames[0].file.as_deref(),
        Some("src/ledger.cpp")
    );
}

#[test]
fn no_corruption_of_the_debug_information_fails_a_crash() {
    for (symbols, dump) in [
        (&["gcc-O2/ledger"][..], "gcc-O2/null.core"),
        (&["windows-O2/till.pdb", "windows-O2/till.exe"], "windows-O2/null.dmp"),
    ] {
        let load = |name: &&str| read(&format!("variables/{name}.zst"));
        let (files, dump) = (Vec::from_iter(symbols.iter().map(load)), load(&dump));
        corruptions(&files[0], 60, |bytes| {
            let files = [bytes].into_iter().chain(files[1..].iter().map(Vec::as_slice));
            assert!(!Bench::with_files(&Vec::from_iter(files)).crash(&dump).frames.is_empty());
        });
    }
}
