//! An analyzer over given symbols, and the fixtures.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crash::{Crash, Fields, Frame};
use object::{Object, ObjectSection};
use parse::Limits;
use serde::Deserialize;
use symbolicate::{Analysis, Analyzer, Error, LocalSymbols};
use tempfile::TempDir;

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures").join(path)
}

/// The bytes of a fixture, decompressed.
pub fn read(path: &str) -> Vec<u8> {
    let scratch = TempDir::new().unwrap();
    let members = parse::unpack(&fixture(path), &Limits::default(), scratch.path()).unwrap();
    std::fs::read(members[0].path()).unwrap()
}

/// `till.exe` as it is in memory.
pub fn image_of_till() -> Vec<u8> {
    let pe = read("symbols/windows-4.2.0/till.exe");
    let file = object::File::parse(&pe[..]).unwrap();
    let mut image = pe[..1024].to_vec();
    for section in file.sections() {
        image.resize((section.address() - file.relative_address_base()) as usize, 0);
        image.extend(section.data().unwrap());
    }
    image
}

/// An entry of `expected.json`.
#[derive(Deserialize)]
pub struct Case {
    pub input: String,
    pub build: String,
    pub format: String,
    pub module: Option<String>,
    pub frames: Vec<Frame>,
}

pub fn cases(formats: &[&str]) -> Vec<Case> {
    let mut cases: Vec<Case> = serde_json::from_slice(&read("expected.json")).unwrap();
    cases.retain(|case| formats.contains(&case.format.as_str()));
    assert!(formats.iter().all(|format| cases.iter().any(|case| case.format == *format)));
    cases
}

pub struct Bench {
    pub analyzer: Analyzer,
    pub folder: TempDir,
}

impl Bench {
    /// `symbols` are paths under `fixtures/symbols`.
    pub fn with(symbols: &[&str]) -> Self {
        let paths: Vec<_> = symbols.iter().map(|path| fixture("symbols").join(path)).collect();
        Self::in_folder(TempDir::new().unwrap(), &paths)
    }

    pub fn with_files(files: &[&[u8]]) -> Self {
        let folder = TempDir::new().unwrap();
        let paths: Vec<_> = (0..files.len()).map(|n| folder.path().join(n.to_string())).collect();
        paths.iter().zip(files).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
        Self::in_folder(folder, &paths)
    }

    pub fn in_folder(folder: TempDir, symbols: &[PathBuf]) -> Self {
        let caches = folder.path().join("caches");
        let finder = LocalSymbols::scan(symbols, &caches, &Limits::default()).unwrap();
        let analyzer = Analyzer::new(Arc::new(finder), Limits::default(), folder.path().into());
        Self { analyzer, folder }
    }

    pub fn analyze_as(&self, bytes: &[u8], fields: &Fields) -> Result<Analysis, Error> {
        let input = tempfile::NamedTempFile::new_in(self.folder.path()).unwrap();
        std::fs::write(&input, bytes).unwrap();
        self.analyzer.analyze(input.path(), fields, None)
    }

    pub fn analyze(&self, bytes: &[u8]) -> Result<Analysis, Error> {
        self.analyze_as(bytes, &Fields::named("input"))
    }

    pub fn crash(&self, bytes: &[u8]) -> Crash {
        only(self.analyze(bytes).unwrap())
    }
}

pub fn only(mut analysis: Analysis) -> Crash {
    assert_eq!((analysis.crashes.len(), &analysis.problems), (1, &Vec::new()));
    analysis.crashes.remove(0)
}

/// The frames that have a source line, as `function file:line`.
pub fn lines(frames: &[Frame]) -> Vec<String> {
    let show = |frame: &Frame| {
        let file = crash::base_name(frame.file.as_deref()?);
        Some(format!("{} {file}:{}", frame.function.as_deref()?, frame.line?))
    };
    frames.iter().filter_map(show).collect()
}

pub fn missing(crash: &Crash) -> Vec<&str> {
    crash.missing_symbols.iter().map(|missing| &*missing.module).collect()
}

pub fn tar(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(name, bytes) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    archive.into_inner().unwrap()
}
