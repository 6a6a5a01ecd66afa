//! The manifests and the lines of an archive.
#![no_main]

// The archive crate needs a database and S3, so its module is compiled here, over stand-ins.
extern crate self as bucket;
extern crate self as store;

#[allow(dead_code, unused_imports)]
#[path = "../../archive/src/format/mod.rs"]
mod format;
#[path = "stand_ins/service.rs"]
mod service;
#[path = "stand_ins/store.rs"]
mod stand_ins;

use format::{BucketLine, CrashLine, Line, LineReader, Manifest, SymbolsLine, UploadLine};
use stackhasher_fuzz::{group, write};
use stand_ins::{Blob, Spool, jobs};

fn lines<L: Line>(path: &std::path::Path) -> Vec<L> {
    let mut reader = LineReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let lines: Vec<L> = reader.chunk().ok().flatten().unwrap_or_default();
    for line in &lines {
        L::TABLE.partition(line.time());
        format::digest(line).unwrap();
    }
    lines
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(manifest) = Manifest::parse(bytes) {
        for object in manifest.files.iter().chain(&manifest.originals) {
            object.place();
            assert!(!object.path.contains(".."));
        }
        assert_eq!(Manifest::parse(&serde_json::to_vec(&manifest).unwrap()).unwrap(), manifest);
    }
    let path = write("lines", &zstd::bulk::compress(bytes, -5).unwrap());
    lines::<CrashLine>(&path).iter().for_each(|line| group(&line.crash, &Default::default()));
    lines::<UploadLine>(&path);
    lines::<BucketLine>(&path);
    lines::<SymbolsLine>(&path);
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
