//! Bundles, files that are no crash, and what the analyzer remembers of its finder.

use std::sync::{Arc, Mutex};

use crash::Fields;
use symbolicate::{Analyzer, Finder, Found, Wanted};

use crate::support::{Bench, fixture, lines, only, read, tar};

const DUMP: &str = "crashes/windows-4.2.0-null-write.dmp";

#[test]
fn a_file_that_is_no_crash_is_named_as_what_it_is() {
    let bench = Bench::with(&[]);
    let pdb = read("symbols/windows-4.2.0/till.pdb");
    for (bytes, what) in [
        (Vec::new(), "empty"),
        ([b"PAGEDU64", &[0; 4096][..]].concat(), "Windows kernel dump"),
        (read("symbols/windows-4.2.0/till.exe"), "Windows executable"),
        (read("symbols/linux-4.2.0/till"), "ELF binary"),
        (b"MODULE Linux x86_64 111111111111111111111111111111110 a\n".to_vec(), "Breakpad"),
        (tar(&[("a.pdb", &pdb), ("b.pdb", &pdb)]), "only binaries and symbol files"),
        (pdb, "PDB"),
        (b"MDMP".to_vec(), "cut off"),
        ((0..=255).cycle().take(4096).collect(), "binary data"),
    ] {
        let error = bench.analyze(&bytes).unwrap_err().to_string();
        assert!(error.contains(what), "{error}");
    }
    assert_eq!(bench.analyze(b"all is well\n").unwrap().crashes, []);
}

#[test]
fn a_bundle_lends_its_symbols_to_its_own_crashes_only() {
    let (dump, pe) = (read(DUMP), read("symbols/windows-4.2.0/till.exe"));
    let picture: Vec<u8> = (0..=255).cycle().take(4096).collect();
    let bundle =
        tar(&[("a/crash", &dump), ("cut.dmp", &dump[..40]), ("a.png", &picture), ("bin", &pe)]);
    let bench = Bench::with(&["windows-4.2.0/till.pdb"]);

    let analysis = bench.analyze(&bundle).unwrap();
    assert_eq!(analysis.crashes[0].source, "input/a/crash");
    assert_eq!(analysis.crashes[0].frames[0].function.as_deref(), Some("shop::Cart::add"));
    assert!(matches!(&analysis.problems[..], [only] if only.starts_with("cut.dmp: ")));

    let alone = bench.crash(&dump);
    assert_eq!(alone.id, analysis.crashes[0].id, "a dump counts once, however it arrives");
    assert_eq!(lines(&alone.frames), [""; 0]);
}

#[test]
fn symbols_are_found_inside_an_archive() {
    let (pe, pdb) =
        (read("symbols/windows-4.2.0/till.exe"), read("symbols/windows-4.2.0/till.pdb"));
    let bench = Bench::with_files(&[&tar(&[("x", &pe), ("y", &pdb), ("README", b"hello")])]);
    assert_eq!(bench.crash(&read(DUMP)).frames[0].function.as_deref(), Some("shop::Cart::add"));
}

#[test]
fn what_the_sender_says_overrides_the_dump() {
    let fields = Fields { version: Some("9".into()), ..Fields::named("x") };
    let analysis = Bench::with(&[]).analyze_as(&read("crashes/linux-4.2.0-abort.dmp"), &fields);
    let crash = only(analysis.unwrap());
    assert_eq!((crash.product.as_deref(), crash.version.as_deref()), (Some("till"), Some("9")));
}

#[derive(Default)]
struct Recording {
    asked: Mutex<Vec<Wanted>>,
    answer: Mutex<Found>,
}

impl Finder for Recording {
    fn find(&self, wanted: &Wanted) -> Found {
        self.asked.lock().unwrap().push(wanted.clone());
        self.answer.lock().unwrap().clone()
    }
}

#[test]
fn the_finder_is_asked_once_until_symbols_arrive_and_an_outage_is_noted() {
    let finder = Arc::new(Recording::default());
    let analyzer = Analyzer::new(finder.clone(), Default::default(), std::env::temp_dir());
    let analyze = || only(analyzer.analyze(&fixture(DUMP), &Fields::default(), None).unwrap());
    let asked = || finder.asked.lock().unwrap().iter().filter(|w| &*w.name == "till.exe").count();
    assert_eq!((analyze(), asked()), (analyze(), 1));

    finder.answer.lock().unwrap().unavailable = Some("the server is down".into());
    analyzer.forget();
    let note = "Symbols for till.exe were unavailable: the server is down.".to_owned();
    assert!(analyze().notes.contains(&note));
    assert_eq!(asked(), 2);
}
