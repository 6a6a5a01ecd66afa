//! The archive in `fixtures/upgrade`, as it is and damaged.

use std::io::Write;
use std::path::PathBuf;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use store::jobs::is_permanent;

use super::*;

fn read(path: &str) -> Vec<u8> {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../fixtures/upgrade/archive-v1");
    std::fs::read(folder.join(path)).unwrap()
}

fn files() -> Vec<Object> {
    let manifests = [1, 2].map(|segment| Manifest::parse(&read(&Manifest::path(segment))).unwrap());
    manifests.into_iter().flat_map(|manifest| manifest.files).collect()
}

/// Gives the number of lines.
fn read_lines(file: &Object, packed: &[u8]) -> anyhow::Result<usize> {
    fn count<L: Line>(packed: &[u8]) -> anyhow::Result<usize> {
        let mut file = tempfile::tempfile()?;
        file.write_all(packed)?;
        let (mut reader, mut count) = (LineReader::new(file)?, 0);
        while let Some(lines) = reader.chunk::<L>()? {
            assert!(lines.iter().all(|line| L::TABLE.partition(line.time()).contains("date=")));
            count += lines.len();
        }
        Ok(count)
    }
    match file.path.split('/').next().unwrap() {
        "crashes" => count::<CrashLine>(packed),
        "uploads" => count::<UploadLine>(packed),
        "buckets" => count::<BucketLine>(packed),
        "symbols" => count::<SymbolsLine>(packed),
        _ => count::<RulesLine>(packed),
    }
}

fn damage(mut bytes: Vec<u8>, edits: Vec<(Index, Option<u8>)>) -> Vec<u8> {
    for (index, edit) in edits {
        let at = index.index(bytes.len());
        match edit {
            Some(byte) => bytes[at] = byte,
            None => bytes.truncate(at + 1),
        }
    }
    bytes
}

fn edits() -> impl Strategy<Value = Vec<(Index, Option<u8>)>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(b"09-/.\"{}[]e\n".to_vec())];
    prop::collection::vec((any::<Index>(), prop::option::weighted(0.9, byte)), 1..4)
}

#[test]
fn every_file_of_format_1_is_read() {
    for file in files() {
        assert_eq!(Object::at(&file.path).unwrap().blake3, crash::BlobHash::of(&read(&file.path)));
        assert!(read_lines(&file, &read(&file.path)).unwrap() > 0, "{}", file.path);
    }
}

#[test]
fn a_manifest_cannot_name_objects_outside_its_archive() {
    let hash = crash::BlobHash::of(b"");
    assert!(Object::at(&format!("originals/af/{hash}")).is_ok());
    for path in [format!("../blobs/af/{hash}"), "manifest.json".to_owned(), String::new()] {
        assert!(Object::at(&path).is_err(), "{path}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(8),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_manifest_is_refused_or_has_sound_paths(edits in edits()) {
        if let Ok(manifest) = Manifest::parse(&damage(read(HEAD), edits)) {
            for object in manifest.files.iter().chain(&manifest.originals) {
                prop_assert!(object.blake3.is_well_formed() && !object.place().0.contains('.'));
            }
        }
    }

    #[test]
    fn a_damaged_file_is_a_permanent_error(file: Index, edits in edits(), in_text: bool) {
        let file = file.get(&files()).clone();
        let packed = read(&file.path);
        let packed = match in_text {
            true => zstd::encode_all(&*damage(zstd::decode_all(&*packed)?, edits), 1)?,
            false => damage(packed, edits),
        };
        if let Err(error) = read_lines(&file, &packed) {
            prop_assert!(is_permanent(&error), "{error:#}");
        }
    }
}
