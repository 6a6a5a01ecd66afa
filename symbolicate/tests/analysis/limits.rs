//! Inputs just past the documented limits.

use crash::Trust;

use crate::builder::{APP, Cpu, Dump, LIB, Os, u32s};
use crate::support::Bench;

const RULE: &str = "STACK CFI INIT 1000 100 .cfa: $rsp 8 + .ra: .cfa -8 + ^\n";

#[test]
fn long_names_are_cut() {
    let library = "m".repeat(1025).leak();
    let dump = Dump { library, ..Dump::new(Os::Linux, Cpu::X64, APP + 0x1010, &[LIB + 0x1234]) };
    let frames = |function: &str, file: &str| {
        let records = format!("FILE 0 {file}\nFUNC 1000 100 0 {function}\n1000 100 1 0\n{RULE}");
        Bench::with_files(&[dump.symbols(&records).as_bytes()]).crash(&dump.bytes()).frames
    };
    let longest = "f".repeat(4096);
    let whole = frames(&longest, &longest);
    assert_eq!([whole[0].function.as_deref(), whole[0].file.as_deref()], [Some(&*longest); 2]);

    let cut = frames(&"f".repeat(4097), &"é".repeat(1 << 20));
    assert_eq!(cut[0].function.as_deref().unwrap(), "f".repeat(4093) + "…");
    assert_eq!(cut[0].file.as_deref().unwrap(), "é".repeat(2046) + "…");
    assert_eq!(cut[1].module.as_deref().unwrap(), "m".repeat(1021) + "…");

    let mangled = format!("_ZN4shop3addE{}", format!("100{}", "T".repeat(100)).repeat(100));
    assert_eq!(frames(&mangled, "a.c")[0].function.as_deref(), Some("shop::add"));
}

#[test]
fn the_names_of_a_dump_have_a_limit_in_all() {
    let inlines: String = (0..63).map(|depth| format!("INLINE {depth} 1 0 0 1000 100\n")).collect();
    let name = "f".repeat(4096);
    let records = format!("INLINE_ORIGIN 0 {name}\nFUNC 1000 100 0 {name}\n{inlines}{RULE}");
    let dump = Dump::new(Os::Linux, Cpu::X64, APP + 0x1010, &[APP + 0x1011; 600]);
    let crash = Bench::with_files(&[dump.symbols(&records).as_bytes()]).crash(&dump.bytes());
    assert_eq!(crash.notes, ["Frames after the first 128 MiB of names are not named."]);
    let named = crash.frames.iter().filter(|frame| frame.function.is_some()).count();
    assert_eq!(named, (128 << 20) / 4096 + 64);
}

#[test]
fn functions_past_the_limit_of_a_function_table_have_no_rules() {
    // With its 255 codes, each of these entries costs 256 of the 16,777,216.
    let trust_after = |entries: usize| {
        let mut image = vec![0; 0x1000];
        let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, b"MZ");
        put(160, &u32s(&[0x1000, 12 * (entries as u32 + 1)]));
        put(0x200, &[1, 0, 1, 0, 0, 0x12]);
        put(0x300, &[1, 0, 255, 0, 0, 0xff]);
        image.extend(u32s(&[0x800, 0x810, 0x300]).repeat(entries));
        image.extend(u32s(&[0x900, 0x940, 0x200]));
        let dump = Dump::new(Os::Windows, Cpu::X64, APP + 0x910, &[0, 0, LIB + 0x2014, 0]);
        let crash = Bench::with(&[]).crash(&Dump { image: Some(image), ..dump }.bytes());
        crash.frames.get(1).and_then(|caller| caller.trust)
    };
    assert_eq!(trust_after(65_535), Some(Trust::Cfi));
    assert_ne!(trust_after(65_536), Some(Trust::Cfi));
}
