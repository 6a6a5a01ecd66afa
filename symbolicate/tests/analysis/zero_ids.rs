//! Breakpad files and modules whose ids are all zeros.

use crash::{Crash, SymbolStatus};

use crate::builder::{Cpu, Dump, LIB, Os};
use crate::support::{Bench, read};

fn symbols(module: &str, function: &str) -> Vec<u8> {
    format!("MODULE Linux x86_64 {} {module}\nFUNC 0 2000 0 {function}\n", "0".repeat(33)).into()
}

fn top(crash: &Crash) -> (Option<&str>, bool) {
    (crash.frames[0].function.as_deref(), crash.frames[0].matched_by_name)
}

#[test]
fn a_file_without_an_id_serves_a_module_without_one_by_name() {
    // On Windows the module still has a time stamp and a size.
    for os in [Os::Linux, Os::Windows] {
        let dump = Dump::new(os, Cpu::X64, LIB + 0x1010, &[0]).bytes();
        let (ours, newer) = (symbols("lib", "scan"), symbols("lib", "scan_twice"));
        let crash = Bench::with_files(&[&ours, &ours, &symbols("other", "wrong")]).crash(&dump);
        assert_eq!(top(&crash), (Some("scan"), true));
        assert_eq!(crash.modules[1].symbols, Some(SymbolStatus::MatchedByName));

        let crash = Bench::with_files(&[&ours, &newer]).crash(&dump);
        assert_eq!(crash.modules[1].symbols, Some(SymbolStatus::Ambiguous));
    }
}

#[test]
fn a_build_id_of_zeros_is_no_id() {
    let bench = Bench::with_files(&[&symbols("till", "scan")]);
    let mut core = read("crashes/linux-4.2.0-null-write.core.zst");
    let crash = bench.crash(&core);
    assert_eq!(top(&crash), (None, false));

    let id = crash.modules[0].code_id.as_deref().unwrap();
    let id = Vec::from_iter((0..20).map(|at| u8::from_str_radix(&id[2 * at..][..2], 16).unwrap()));
    let at = memchr::memmem::find(&core, &id).unwrap();
    core[at..at + 20].fill(0);
    assert_eq!(top(&bench.crash(&core)), (Some("scan"), true));
}

#[test]
fn a_binary_with_the_code_id_outweighs_a_file_without_an_id() {
    let (pe, pdb) =
        (read("symbols/windows-4.2.0/till.exe"), read("symbols/windows-4.2.0/till.pdb"));
    let bench = Bench::with_files(&[&symbols("till.pdb", "wrong"), &pe, &pdb]);
    let crash = bench.crash(&read("crashes/windows-4.2.0-null-write.dmp"));
    assert_eq!(top(&crash), (Some("shop::Cart::add"), false));
}
