//! Cut and corrupted dumps, cores, symbol files and caches.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};
use symbolicate::Error;
use symbolicate::symbol_file::{Cache, convert, inspect};

use crate::support::{Bench, fixture, lines, read};

/// Runs `check` on the same seeded corruptions of `original` each time.
pub fn corruptions(original: &[u8], cases: u32, check: impl Fn(&[u8])) {
    let word = prop_oneof![Just(0), Just(u32::MAX), Just(1 << 31), 0..256u32, any::<u32>()];
    let edits = prop::collection::vec((any::<Index>(), any::<bool>(), word), 1..24);
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    };
    let result = TestRunner::new(config).run(&edits, |edits| {
        let mut bytes = original.to_vec();
        for (place, in_headers, word) in edits {
            let reach = if in_headers { bytes.len().min(8192) } else { bytes.len() };
            let at = place.index(reach / 4) * 4;
            bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
        }
        check(&bytes);
        Ok(())
    });
    result.unwrap();
}

#[test]
fn no_corruption_of_a_dump_panics() {
    let bench = Bench::with(&["linux-4.2.0", "windows-4.2.0", "arm64-4.2.0"]);
    for input in [
        "linux-4.2.0-handled.dmp",
        "windows-4.2.0-assert.dmp",
        "linux-4.2.0-handled.core.zst",
        "arm64-4.2.0-assert.core.zst",
    ] {
        corruptions(&read(&format!("crashes/{input}")), 150, |bytes| match bench.analyze(bytes) {
            Ok(analysis) => {
                assert!(analysis.crashes.iter().all(|c| c.stacks().any(|s| !s.is_empty())))
            }
            Err(error) => assert!(!error.to_string().contains("panic"), "{error}"),
        });
    }
}

#[test]
fn no_corruption_of_a_symbol_file_costs_the_crash() {
    let sym =
        walkdir::WalkDir::new(fixture("symbols/breakpad")).into_iter().flatten().last().unwrap();
    let pe = read("symbols/windows-4.2.0/till.exe");
    for (symbols, dump) in [
        (std::fs::read(sym.path()).unwrap(), "linux-4.3.0-assert.dmp"),
        (read("symbols/linux-4.3.0/till"), "linux-4.3.0-assert.dmp"),
        (read("symbols/windows-4.2.0/till.pdb"), "windows-4.2.0-assert.dmp"),
        (pe.clone(), "windows-4.2.0-assert.dmp"),
    ] {
        let dump = read(&format!("crashes/{dump}"));
        corruptions(&symbols, 40, |bytes| {
            assert!(!Bench::with_files(&[bytes, &pe]).crash(&dump).frames.is_empty());
        });
    }
}

#[test]
fn a_cut_dump_gives_what_it_can_and_says_so() {
    let bench = Bench::with(&["linux-4.2.0"]);
    for input in ["crashes/linux-4.2.0-null-write.dmp", "crashes/linux-4.2.0-null-write.core.zst"] {
        let bytes = read(input);
        let (mut named, mut refused) = (0, 0);
        for length in (1..64).map(|part| bytes.len() * part / 64).chain([100]) {
            match bench.analyze(&bytes[..length]) {
                Ok(analysis) => {
                    let crash = &analysis.crashes[0];
                    assert!(
                        crash.notes.iter().any(|note| note.contains("cut off")),
                        "{input} at {length}"
                    );
                    named += usize::from(!lines(&crash.frames).is_empty());
                }
                Err(error) => {
                    assert!(
                        matches!(&error, Error::Damaged(why) if why.contains("cut off")),
                        "{error}"
                    );
                    refused += 1;
                }
            }
        }
        assert!(named > 10 && refused > 0, "{input}: {named} named, {refused} refused");
    }
}

#[test]
fn a_damaged_cache_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (binary, cache) = (fixture("symbols/linux-4.3.0/till"), folder.path().join("cache"));
    let info = inspect(&binary).unwrap().remove(0);
    convert(&binary, &info, &cache).unwrap();
    assert_eq!(Cache::open(&cache).unwrap().info(), &info);

    let whole = std::fs::read(&cache).unwrap();
    let opens = |bytes: &[u8]| {
        std::fs::write(&cache, bytes).unwrap();
        Cache::open(&cache).is_ok()
    };
    corruptions(&whole, 100, |bytes| assert_eq!(opens(bytes), bytes == whole));
    assert!([0, 7, 40, whole.len() - 1].iter().all(|&length| !opens(&whole[..length])));
}

#[test]
fn a_later_run_reuses_a_cache_and_replaces_a_damaged_one() {
    let (symbols, dump) =
        ([fixture("symbols/linux-4.3.0")], read("crashes/linux-4.3.0-assert.dmp"));
    let first = Bench::in_folder(tempfile::tempdir().unwrap(), &symbols);
    let crash = first.crash(&dump);
    let cache =
        first.folder.path().join("caches").read_dir().unwrap().next().unwrap().unwrap().path();
    let written = || cache.metadata().unwrap().modified().unwrap();
    let before = written();

    let second = Bench::in_folder(first.folder, &symbols);
    assert_eq!((second.crash(&dump), written()), (crash.clone(), before));
    std::fs::write(&cache, b"SHSC").unwrap();
    assert_eq!(Bench::in_folder(second.folder, &symbols).crash(&dump), crash);
}
