//! Manifests: each names the objects that one segment added, and the manifest before it.

use anyhow::{Context, Result, bail, ensure};
use crash::BlobHash;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::Blob;

const FORMAT: &str = "stackhasher-archive";
const VERSION: u64 = 1;

/// A copy of the newest manifest. Writing it is what adds a segment to the archive.
pub const HEAD: &str = "manifest.json";

/// A folder of JSON Lines files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Rules,
    Symbols,
    Buckets,
    Uploads,
    Crashes,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    format: String,
    version: u64,
    /// Counts from 1.
    pub segment: u64,
    pub created_at: Timestamp,
    pub previous_blake3: Option<BlobHash>,
    pub files: Vec<Object>,
    pub originals: Vec<Object>,
    /// The paths of objects in earlier manifests that an erasure or a deletion took out.
    pub removed: Vec<String>,
}

/// Identifies a manifest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub segment: u64,
    pub blake3: BlobHash,
}

/// An object of the archive. Its path ends in its checksum, so it is never written over.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Object {
    pub path: String,
    pub size: u64,
    pub blake3: BlobHash,
}

impl Table {
    pub fn name(self) -> &'static str {
        match self {
            Self::Rules => "rules",
            Self::Symbols => "symbols",
            Self::Buckets => "buckets",
            Self::Uploads => "uploads",
            Self::Crashes => "crashes",
        }
    }

    /// The name under which the server remembers one of its lines.
    pub fn record(self, id: impl std::fmt::Display) -> String {
        format!("{}/{id}", self.name())
    }

    /// The folder for lines of that time.
    pub fn partition(self, time: Timestamp) -> String {
        format!("{}/date={}", self.name(), time.strftime("%F"))
    }
}

impl Manifest {
    pub fn after(previous: Option<&Link>) -> Self {
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            segment: previous.map_or(1, |link| link.segment.saturating_add(1)),
            created_at: Timestamp::now(),
            previous_blake3: previous.map(|link| link.blake3.clone()),
            files: Vec::new(),
            originals: Vec::new(),
            removed: Vec::new(),
        }
    }

    pub fn path(segment: u64) -> String {
        format!("manifests/{segment:010}.json")
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format: String,
            version: u64,
        }
        let header = serde_json::from_slice::<Header>(bytes).ok().filter(|it| it.format == FORMAT);
        let version =
            header.context("is damaged, or is no manifest of a stackhasher archive")?.version;
        if version > VERSION {
            bail!(
                "has archive format {version}, and this stackhasher knows only up to {VERSION}; \
                 upgrade stackhasher"
            );
        }
        let manifest: Self = serde_json::from_slice(bytes).context("is damaged")?;
        ensure!(manifest.segment > 0, "is damaged: there is no segment 0");
        for Object { path, blake3, .. } in manifest.files.iter().chain(&manifest.originals) {
            ensure!(Object::at(path)?.blake3 == *blake3, "is damaged: {path} has another checksum");
        }
        manifest.removed.iter().try_for_each(|path| Object::at(path).map(drop))?;
        Ok(manifest)
    }
}

impl Object {
    pub fn original(Blob { hash, size }: &Blob) -> Self {
        Self { path: Self::path_of_original(hash), size: *size, blake3: hash.clone() }
    }

    pub fn path_of_original(hash: &BlobHash) -> String {
        format!("originals/{}/{hash}", hash.as_str().get(..2).unwrap_or_default())
    }

    pub fn file(partition: &str, segment: u64, Blob { hash, size }: Blob) -> Self {
        Self { path: format!("{partition}/{segment:010}-{hash}.jsonl.zst"), size, blake3: hash }
    }

    /// All that its path tells of an object, which is not its size.
    pub fn at(path: &str) -> Result<Self> {
        let name = path.strip_suffix(".jsonl.zst").unwrap_or(path);
        let blake3 = BlobHash::from(name.rsplit(['/', '-']).next().unwrap_or_default().to_owned());
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/=-".contains(&byte));
        ensure!(plain && blake3.is_well_formed(), "is damaged: it names the object {path:?}");
        Ok(Self { path: path.to_owned(), size: 0, blake3 })
    }

    pub fn is_in(&self, table: Table) -> bool {
        self.path.split('/').next() == Some(table.name())
    }

    /// A file's partition and the segment that its lines are from.
    pub fn place(&self) -> (&str, u64) {
        let (partition, name) = self.path.rsplit_once('/').unwrap_or_default();
        (partition, name.split('-').next().and_then(|number| number.parse().ok()).unwrap_or(0))
    }
}
