//! What a report says about which crash it tells of.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::kind::{Kind, LastWords, Manner, Signal};
use super::mark::Mark;
use super::{digest, is_default};
use crate::{Address, Crash, CrashId, Frame, Os, base_name};

/// How many of the crashing thread's addresses and modules are kept, and of a process's ids.
const ADDRESSES: usize = 12;
const MODULES: usize = 4;
const IDS: usize = 4;
/// Frames that are looked through for them.
const FRAMES: usize = 64;
/// Formats disagree on where exactly a module starts, and ASLR moves it much further.
const REGION_BITS: u32 = 28;

/// What tells whether two reports are of one crash. The default matches nothing.
///
/// It is stored as JSON, and holds hashes in place of any text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) kind: Kind,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) mark: Option<Mark>,
    /// The id of the dump that this is, or is the extract of.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) dump: Option<u32>,
    /// The ids of the process and of its crashing thread, since reports give either.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) ids: Vec<u64>,
    /// An id that can speak for a join but not against it, as it may be a wrapper script's.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) likely_id: Option<u64>,
    /// The id of the first other thread, which is all that the oldest extracts have.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) peer: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) host: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) programs: Vec<u32>,
    /// In seconds since 1970.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) time: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) clock: Clock,
    /// When the file was last written, if this report is the last thing in it.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) filed: Option<i64>,
    /// The file's path and folder inside its archive.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) member: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) folder: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) signal: Option<Signal>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) fault: Option<Address>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) manner: Option<Manner>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) words: Option<u32>,
    /// The module and offset of the top frame.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) place: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) pc: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) addresses: Vec<u32>,
    /// The names of modules, each with the region that it was loaded in.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) bases: Vec<(u32, u64)>,
    /// The region of the lowest address on the stack that ASLR chose.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) region: Option<u64>,
}

/// How far the time of a report can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Clock {
    #[default]
    Exact,
    /// It may lack its zone.
    Local,
    /// It is that of an earlier line of the log.
    Earlier,
}

/// What a reader knows of a report beside its [`Crash`].
#[derive(Clone, Debug, Default)]
pub struct Circumstances {
    /// Further ids of the process or its crashing thread.
    pub ids: Vec<u64>,
    /// The process that a logger took the line from.
    pub likely_id: Option<u64>,
    pub host: Option<String>,
    pub programs: Vec<String>,
    pub clock: Clock,
    /// The address of the instruction that faulted.
    pub pc: Option<Address>,
    pub last_words: Option<LastWords>,
    /// The id of the dump that this is, or is the extract of.
    pub dump: Option<CrashId>,
    /// The console's summary of a fuller report.
    pub is_summary: bool,
}

impl Evidence {
    pub fn new(crash: &Crash, known: &Circumstances) -> Self {
        let kind = Kind::of(crash, known.is_summary);
        if kind == Kind::Logged {
            return Self::default();
        }
        let own_ids = crash.pid.map(u64::from).into_iter().chain(crash.thread_id);
        let words = known.last_words.as_ref();
        let programs = known.programs.iter().map(String::as_str);
        let programs = programs.chain(words.and_then(LastWords::program));
        let signal = match kind {
            Kind::Panic => Some(Signal::Abrt),
            _ => crash.recorded_reason().and_then(Signal::of),
        };
        let manner = words.map(LastWords::manner).or_else(|| match kind {
            Kind::Panic => Some(Manner::Panic),
            _ if crash.format == "hs_err" => Some(Manner::Jvm),
            _ if kind.is_image() && signal == Some(Signal::Abrt) => Manner::of_dump(crash),
            _ => None,
        });
        let has_place = kind.is_image() || matches!(kind, Kind::Event | Kind::Wer);
        let mut evidence = Self {
            kind,
            dump: known.dump.as_ref().map(|id| digest(id.as_str())),
            ids: distinct(own_ids.chain(known.ids.iter().copied()).filter(|id| *id != 0), IDS),
            likely_id: known.likely_id,
            peer: crash.threads.first().and_then(|thread| thread.id).filter(|_| kind.is_image()),
            host: known.host.as_deref().and_then(|host| host.split('.').next()).map(name),
            programs: distinct(programs.map(name), IDS),
            time: crash.crashed_at.map(Timestamp::as_second),
            clock: if crash.crashed_at.is_some() { known.clock } else { Clock::default() },
            signal,
            fault: crash.recorded_fault_address(),
            manner,
            words: words.and_then(LastWords::digest),
            place: crash.native_frames().next().filter(|_| has_place).and_then(place),
            pc: known.pc.map(|pc| digest(pc.0.to_le_bytes())),
            ..Self::default()
        };
        evidence.add_addresses(crash, known.pc);
        evidence
    }

    /// Whether [`Evidence::new`] has any use for the circumstances of this report.
    pub fn can_tell_of_a_death(crash: &Crash) -> bool {
        Kind::of(crash, false) != Kind::Logged
    }

    /// Which account a joined crash shows: higher is better.
    pub fn rank(&self) -> u8 {
        self.kind as u8
    }

    /// The rank of a core or a minidump. No evidence joins two different dumps of one rank.
    pub fn dump_rank(&self) -> Option<u8> {
        self.kind.is_dump().then(|| self.rank())
    }

    /// Records the report's file: its path inside an archive, and when it was last written if
    /// nothing came after the report.
    pub fn set_file(&mut self, member: &str, written_at: Option<Timestamp>) {
        self.member = (!member.is_empty()).then(|| digest(member));
        self.folder = member.rsplit_once('/').map(|(folder, _)| digest(folder));
        let is_useful = self.kind.is_dump() || self.manner.is_some();
        self.filed = written_at.filter(|_| is_useful).map(Timestamp::as_second);
    }

    /// Forgets a time that cannot be right, so that it speaks neither for a join nor against one.
    pub fn drop_time(&mut self) {
        (self.time, self.clock) = (None, Clock::default());
    }

    fn add_addresses(&mut self, crash: &Crash, pc: Option<Address>) {
        let mut addresses = Vec::from_iter(pc.map(|pc| pc.0));
        let mut bases: Vec<(&str, Option<u64>)> = Vec::new();
        for (depth, frame) in crash.native_frames().take(FRAMES).enumerate() {
            let base = frame.module.as_deref().and_then(|name| {
                if let Some((_, base)) = bases.iter().find(|(known, _)| *known == name) {
                    return *base;
                }
                let listed = crash.modules.iter().find(|module| &*module.name == name);
                let from_pc = || pc.filter(|_| depth == 0)?.0.checked_sub(frame.offset?.0);
                let base =
                    listed.and_then(|module| module.base).map(|base| base.0).or_else(from_pc);
                bases.push((name, base));
                base
            });
            addresses.extend(
                frame.address.map(|it| it.0).or_else(|| base?.checked_add(frame.offset?.0)),
            );
        }
        if matches!(crash.os, None | Some(Os::Linux)) {
            let lowest = addresses.iter().filter(|address| is_random(**address)).min();
            self.region = lowest.map(|address| address >> REGION_BITS);
        }
        let addresses = distinct(addresses.into_iter().filter(|it| *it != 0), ADDRESSES);
        self.addresses = addresses.iter().map(|it| digest(it.to_le_bytes())).collect();
        let regions = bases.iter().filter_map(|(module, base)| {
            Some((name(module), base.filter(|base| base >> u32::BITS != 0)? >> REGION_BITS))
        });
        self.bases = regions.take(MODULES).collect();
    }
}

/// Without ASLR, as under a debugger, Linux puts every program and its libraries in one place.
fn is_random(address: u64) -> bool {
    const FIXED: [u64; 4] = [0x55555, 0x7ffff, 0xaaaaa, 0xfffff];
    (1 << 38..1 << 48).contains(&address) && !FIXED.contains(&(address >> REGION_BITS))
}

/// As much of a file's name as every report has: Linux keeps 15 bytes, and WinDbg no extension.
fn name(path: &str) -> u32 {
    let name = base_name(path).to_ascii_lowercase();
    let stem = name.strip_suffix(".exe").or(name.strip_suffix(".dll")).unwrap_or(&name);
    digest(&stem.as_bytes()[..stem.len().min(15)])
}

fn place(frame: &Frame) -> Option<u32> {
    Some(name(frame.module.as_deref()?) ^ digest(frame.offset?.0.to_le_bytes()))
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>, most: usize) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if kept.len() < most && !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
