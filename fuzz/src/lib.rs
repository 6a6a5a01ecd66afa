//! What the fuzz targets share.
#![cfg(feature = "targets")]

pub mod text;

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use bucket::{Index, Rules};
use crash::{Crash, Fields};
use parse::Limits;
use symbolicate::{Analyzer, Finder, Found, LocalSymbols, Wanted};

/// Small, so that a compression bomb ends at a limit and not at the fuzzer's time-out.
pub static LIMITS: LazyLock<Limits> = LazyLock::new(|| Limits {
    expanded_bytes: 4 << 20,
    members: 50,
    line_bytes: 64 << 10,
    crashes: 100,
    ..Limits::default()
});

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures").join(path)
}

/// A folder for this process, inside the `TMPDIR` that `scripts/fuzz` removes.
pub fn scratch() -> &'static Path {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| tempfile::tempdir().unwrap().keep());
    &FOLDER
}

/// Writes a new file, since the last one of that name may still be mapped.
pub fn write(name: &str, bytes: &[u8]) -> PathBuf {
    let path = scratch().join(name);
    std::fs::remove_file(&path).ok();
    std::fs::write(&path, bytes).unwrap();
    path
}

/// Lets a panic in a dependency unwind, so that it is a finding only if nothing contains it.
/// A panic anywhere else still stops the fuzzer at once.
pub fn allow_contained_panics() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("/registry/src/")) {
            abort(panic);
        }
    }));
}

/// Does to a crash what the stages after reading do.
pub fn group(crash: &Crash, rules: &Rules) {
    let fingerprint = bucket::fingerprint(crash, rules);
    let mut index = Index::default();
    index.insert(fingerprint.key(), fingerprint.key(), &fingerprint.features);
    index.similar(&fingerprint.features, 1);
    bucket::explain(crash, rules);
}

/// Reads, unwinds, resolves and groups a file, with the symbols of the fixtures.
pub fn analyze(bytes: &[u8]) -> Vec<Crash> {
    static ANALYZER: LazyLock<Analyzer> = LazyLock::new(|| {
        let binaries = ["symbols", "causes/ledger.zst", "causes/checks.zst", "causes/till.exe.zst"];
        let symbols = LocalSymbols::scan(&binaries.map(fixture), scratch(), &LIMITS).unwrap();
        Analyzer::new(Arc::new(symbols), LIMITS.clone(), scratch().into())
    });
    let analysis = ANALYZER.analyze(&write("input", bytes), &Fields::named("input"), None);
    let crashes = analysis.unwrap_or_default().crashes;
    crashes.iter().for_each(|crash| group(crash, &Rules::default()));
    crashes
}

/// Unwinds and resolves a few fixtures with `cache` as the symbols of their program.
pub fn use_cache(cache: PathBuf) {
    struct Always(PathBuf);
    impl Finder for Always {
        fn find(&self, wanted: &Wanted) -> Found {
            let caches = wanted.name.starts_with("till").then(|| self.0.clone());
            Found { caches: caches.into_iter().collect(), ..Found::default() }
        }
    }
    let analyzer = Analyzer::new(Arc::new(Always(cache.clone())), LIMITS.clone(), scratch().into());
    for input in [
        "crashes/linux-4.3.0-assert.dmp",
        "crashes/windows-4.2.0-assert.dmp",
        "crashes/linux-4.2.0-handled.backtrace.txt",
    ] {
        // The hash is given because computing it would take longer than the rest.
        let hash = crash::BlobHash::of(&[]);
        analyzer.analyze(&fixture(input), &Fields::named(input), Some(&hash)).ok();
    }
    let wanted = Wanted { name: "till".into(), ..Wanted::default() };
    let build = symbols::Library::new(Arc::new(Always(cache))).build(&wanted);
    for line in [0, 1, 18, u32::MAX] {
        build.source("/opt/shop/src/shop.h", line);
    }
    for offset in (0x1000..0x2000).step_by(0x100).chain([0, u32::MAX.into()]) {
        analyzer.lookup(&wanted, offset);
    }
}
