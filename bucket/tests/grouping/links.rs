//! When two signatures share a bucket, and when they must not.

use bucket::{Features, Index, Link};
use crash::Crash;

use crate::{crash, fingerprint, place, segv};

const CALLERS: &str = "route; serve; accept; poll; run; boot; main";

fn are_linked(a: Crash, b: Crash) -> bool {
    assert_ne!(fingerprint(&a).signature, fingerprint(&b).signature);
    let buckets = place(&mut Index::default(), &[a, b]);
    buckets[0] == buckets[1]
}

fn under_callers(top: &str) -> Crash {
    segv(&format!("{top}; {CALLERS}"))
}

#[test]
fn a_missing_caller_or_name_does_not_split_a_bug() {
    assert!(are_linked(under_callers("add; scan"), under_callers("add")));
    assert!(are_linked(under_callers("add; scan"), under_callers("add; libtill.so!0x7f001234")));
}

#[test]
fn shared_callers_do_not_merge_two_bugs() {
    for (a, b) in [
        ("add; scan", "remove; scan"),
        ("add; scan", "scan"),
        ("write_through; add", "write_through; remove"),
        ("abort; fail; check; add", "abort; fail; check; remove"),
        ("till!+0x10; till!+0x90", "till!+0x20; till!+0x90"),
    ] {
        assert!(!are_linked(under_callers(a), under_callers(b)), "{a} and {b}");
    }
    let stripped = |top| Crash { format: "gdb".into(), ..under_callers(top) };
    assert!(!are_linked(stripped("0x401010; 0x401090"), stripped("0x401020; 0x401090")));
}

#[test]
fn one_stripped_library_is_no_evidence() {
    let in_library = |a, b| segv(&format!("liba.so!{a}; liba.so!{b}; main"));
    assert!(!are_linked(in_library("0x7f1010", "0x7f1090"), in_library("0x7f2020", "0x7f20a0")));
}

#[test]
fn unnamed_panic_code_does_not_merge_two_bugs() {
    let panic: String = (1..10).map(|n| format!("till!+0x{n}000; ")).collect();
    let abort = |site| crash("core", "SIGABRT", &format!("libc.so.6!+0x10; {panic}till!{site}"));
    assert!(!are_linked(abort("+0x11"), abort("+0x22")));
}

#[test]
fn a_report_of_one_offset_joins_the_dump() {
    assert!(are_linked(segv("till!+0x10; till!+0x90"), segv("till!+0x10")));
    assert!(!are_linked(segv("till!+0x10; till!+0x90"), segv("till!+0x10; till!+0xa0")));
}

#[test]
fn two_classes_of_exception_are_two_bugs() {
    let thrown = |class| crash("java", class, "a.B.add; a.B.scan; a.B.run");
    assert!(!are_linked(thrown("java.lang.ArithmeticException"), thrown("java.io.IOException")));
}

#[test]
fn the_first_signature_names_the_bucket() {
    let (first, second) = (under_callers("add; scan"), fingerprint(&under_callers("add")));
    let mut index = Index::default();
    assert_eq!(index.place(&fingerprint(&first)).link, Link::New);
    let bucket = place(&mut index, std::slice::from_ref(&first)).remove(0);
    assert_eq!(bucket, fingerprint(&first).key());

    assert!(matches!(index.place(&second).link, Link::Similar { .. }));
    assert_eq!(index.get(&second.key()), None);
    index.insert(second.key(), bucket.clone(), &second.features);
    assert_eq!(index.place(&second).link, Link::Same);
    assert_eq!(index.get(&second.key()), Some(&bucket));
}

#[test]
fn weaker_matches_are_suggested_best_first() {
    let crashes =
        [under_callers("remove; add; scan"), under_callers("add; void"), segv("print; page")];
    let mut index = Index::default();
    let buckets = place(&mut index, &crashes);
    let features = fingerprint(&under_callers("add; scan")).features;
    let found = |limit| index.similar(&features, limit).into_iter().map(|(bucket, _)| bucket);
    assert_eq!(found(9).collect::<Vec<_>>(), [buckets[1].clone(), buckets[0].clone()]);
    assert_eq!(found(1).count(), 1);
}

#[test]
fn an_old_signature_is_found_among_many_with_its_top_frame() {
    let mut index = Index::default();
    let first = place(&mut index, &[under_callers("add; scan")]);
    let others: Vec<_> = (0..200).map(|n| segv(&format!("add; other{n}"))).collect();
    place(&mut index, &others);
    assert_eq!(place(&mut index, &[under_callers("add; 0x7f001234; scan")]), first);
}

/// These are of version 1, which upgraded servers still have.
#[test]
fn stored_features_keep_their_meaning() {
    let stored = concat!(
        r#"{"kind":"native","title":null,"top":993596020,"#,
        r#""culprits":[{"known":993596020},{"address":583745176},null,null],"#,
        r#""frames":[[993596020,true],[2017101774,false]],"details":[]}"#
    );
    let stored: Features = serde_json::from_str(stored).unwrap();
    let mut index = Index::default();
    index.insert(fingerprint(&segv("old")).key(), fingerprint(&segv("old")).key(), &stored);
    let found = index.similar(&fingerprint(&segv("add; till!0x401090")).features, 1);
    assert_eq!(found, [(fingerprint(&segv("old")).key(), 1.0)]);
}
