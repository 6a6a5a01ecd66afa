//! Split DWARF and `dwz`, against what llvm-symbolizer gives for each instruction.

use crash::{Crash, Frame, SymbolStatus};
use symbolicate::Wanted;
use symbolicate::sources::may_hold_symbols;
use symbolicate::symbol_file::inspect;

use crate::damage::corruptions;
use crate::support::{Bench, fixture, lines, read};

const DWO: [&str; 6] =
    ["linux.dwo", "main.dwo", "payment.dwo", "printer.dwo", "shop.dwo", "storage.dwo"];
const VARIANTS: [(&str, &[&str]); 5] = [
    ("dwo", &DWO),
    ("dwp-gnu", &["till.dwp"]),
    ("dwp-llvm", &["till.dwp"]),
    ("dwz", &["shared.debug"]),
    ("dwz-5", &["shared.debug"]),
];

fn file(variant: &str, name: &str) -> Vec<u8> {
    read(&format!("variants/{variant}/{name}"))
}

/// The files get numbers for names.
fn bench(variant: &str, names: &[&str]) -> Bench {
    let files = Vec::from_iter(names.iter().map(|name| file(variant, name)));
    Bench::with_files(&Vec::from_iter(files.iter().map(Vec::as_slice)))
}

/// The frames at each offset in `expected.tsv`: ours, and llvm-symbolizer's.
fn answers(bench: &Bench, variant: &str) -> Vec<(Vec<Frame>, Vec<String>)> {
    let info = inspect(&fixture(&format!("variants/{variant}/till"))).unwrap().remove(0);
    let wanted = Wanted { code_id: info.code_id.map(Into::into), ..Wanted::default() };
    // GCC gives this one no linkage name, and llvm-symbolizer then leaves out its namespace.
    let text = String::from_utf8(file(variant, "expected.tsv")).unwrap();
    let text = text.replace("\tscan_basket", "\tshop::scan_basket");
    let answer = |line: &str| {
        let (offset, frames) = line.split_once('\t').unwrap();
        let ours = bench.analyzer.lookup(&wanted, u64::from_str_radix(&offset[2..], 16).unwrap());
        (ours, frames.split('\t').map(str::to_owned).collect())
    };
    text.lines().map(answer).collect()
}

/// A log that knows the module only by its name.
fn logged_crash(bench: &Bench) -> Crash {
    bench.crash(b"./till(+0x1111)[0x55d0c0001111]\n./till(+0x1221)[0x55d0c0001221]\n")
}

#[test]
fn supplements_give_every_inlined_call_in_any_order_and_under_any_name() {
    for (variant, supplements) in VARIANTS {
        for names in [[&["till"], supplements].concat(), [supplements, &["till"]].concat()] {
            let answers = answers(&bench(variant, &names), variant);
            assert!(answers.iter().any(|(_, theirs)| theirs.len() > 1));
            for (ours, theirs) in answers {
                assert_eq!(lines(&ours), theirs, "{variant}");
            }
        }
    }
}

#[test]
fn without_its_supplement_a_file_names_every_function_and_nothing_wrongly() {
    for (variant, _) in VARIANTS {
        for (ours, theirs) in answers(&bench(variant, &["till"]), variant) {
            let name = |frame: &String| frame.split(' ').next().unwrap().to_owned();
            let outermost = ours.last().unwrap();
            assert_eq!(outermost.function.as_deref().unwrap(), name(theirs.last().unwrap()));
            assert!(outermost.line.is_some());
            for (ours, theirs) in ours.iter().zip(&theirs).filter(|(ours, _)| ours.inline) {
                let ours = ours.function.as_deref().unwrap_or_default();
                assert!(name(theirs).ends_with(ours), "{variant}: {ours} for {theirs}");
            }
        }
    }
}

#[test]
fn a_crash_says_which_supplement_it_lacks() {
    let crash = |variant: &str, names: &[&str]| {
        let paths = names.iter().map(|name| fixture(&format!("variants/{variant}/{name}")));
        let crash =
            logged_crash(&Bench::in_folder(tempfile::tempdir().unwrap(), &Vec::from_iter(paths)));
        (crash.modules[0].symbols.unwrap(), crash.notes.concat())
    };
    let (status, note) = crash("dwo", &[&["till"], &DWO[..5]].concat());
    assert_eq!(status, SymbolStatus::Partial);
    assert_eq!(note, "To name its inlined calls, till needs its .dwp package or storage.dwo.");
    assert!(crash("dwp-llvm", &["till"]).1.contains("or 6 .dwo files"));
    assert!(crash("dwz", &["till"]).1.contains("shared dwz file shared.debug, which has the id"));
    for (variant, _) in VARIANTS {
        assert_eq!(crash(variant, &[""]), (SymbolStatus::MatchedByName, String::new()));
    }
}

#[test]
fn the_supplements_of_another_build_are_not_used() {
    let others = [file("dwp-gnu", "till.dwp"), file("dwz-5", "shared.debug")];
    for variant in ["dwp-llvm", "dwz"] {
        let frames = |bench| Vec::from_iter(answers(&bench, variant).into_iter().map(|it| it.0));
        let mixed = Bench::with_files(&[&file(variant, "till"), &others[0], &others[1]]);
        assert_eq!(frames(mixed), frames(bench(variant, &["till"])));
    }
}

#[test]
fn of_two_packages_with_the_same_ids_the_one_beside_the_binary_is_used() {
    let (folder, package) = (tempfile::tempdir().unwrap(), file("dwp-llvm", "till.dwp"));
    let mut stale = package.clone();
    let name = memchr::memmem::find(&stale, b"4Cart3add").unwrap();
    stale[name + 1] = b'D';
    let binary = file("dwp-llvm", "till");
    let root = folder.path().join("builds");
    for (path, bytes) in [("1/till.dwp", &stale), ("2/till.dwp", &package), ("2/till", &binary)] {
        std::fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
        std::fs::write(root.join(path), bytes).unwrap();
    }
    let answers = answers(&Bench::in_folder(folder, &[root]), "dwp-llvm");
    answers.iter().for_each(|(ours, theirs)| assert_eq!(lines(ours), *theirs));
}

#[test]
fn a_supplement_is_told_from_an_object_file() {
    for (variant, supplements) in VARIANTS {
        let path = fixture(&format!("variants/{variant}/{}", supplements[0]));
        assert!(may_hold_symbols(&path).unwrap(), "{variant}");
    }
    let mut object = read("symbols/linux-4.3.0/till");
    object[16] = 1;
    let path = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&path, object).unwrap();
    assert!(!may_hold_symbols(path.path()).unwrap());
    assert_eq!(inspect(path.path()).unwrap(), []);
}

#[test]
fn no_corruption_of_a_supplement_costs_the_names_in_the_symbol_table() {
    for (variant, name) in [("dwp-llvm", "till.dwp"), ("dwo", "shop.dwo"), ("dwz", "shared.debug")]
    {
        let binary = file(variant, "till");
        corruptions(&file(variant, name), 30, |bytes| {
            let answers = answers(&Bench::with_files(&[&binary, bytes]), variant);
            assert!(answers.iter().all(|(ours, _)| !ours.is_empty()), "{variant}");
        });
    }
}
