//! The manifests and the lines of an archive.
#![no_main]

use archive::fuzzing::{
    BucketLine, CrashLine, Line, LineReader, Manifest, SymbolsLine, UploadLine, digest,
};
use stackhasher_fuzz::{group, write};

fn lines<L: Line>(path: &std::path::Path) -> Vec<L> {
    let mut reader = LineReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let lines: Vec<L> = reader.chunk().ok().flatten().unwrap_or_default();
    for line in &lines {
        L::TABLE.partition(line.time());
        digest(line).unwrap();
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
