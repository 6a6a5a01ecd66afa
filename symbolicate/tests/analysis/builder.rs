//! Writes minidumps byte by byte, for the systems and faults that the fixtures lack.

pub const STACK: u64 = 0x7000_0000;
/// The module `app`, which has an id, and `lib`, for which there are never symbols.
pub const APP: u64 = 0x40_0000;
pub const LIB: u64 = 0x80_0000;
pub const MODULE_SIZE: u32 = 0x1_0000;

#[derive(Clone, Copy, PartialEq)]
pub enum Cpu {
    X86 = 0,
    Mips = 1,
    Arm = 5,
    X64 = 9,
    Arm64 = 12,
}

#[derive(Clone, Copy)]
pub enum Os {
    Windows = 2,
    Mac = 0x8101,
    Ios = 0x8102,
    Linux = 0x8201,
    Android = 0x8203,
}

#[derive(Clone)]
pub struct Dump {
    pub os: Os,
    pub cpu: Cpu,
    pub pc: u64,
    pub sp: u64,
    pub fp: u64,
    pub lr: u64,
    /// The words from [`STACK`] upwards.
    pub stack: Vec<u64>,
    pub has_exception: bool,
    /// The content of `app`. With it, all memory is written as in a full-memory dump.
    pub image: Option<Vec<u8>>,
    pub unloaded_at: Option<u64>,
    pub has_bad_module: bool,
    /// The name of the module at [`LIB`].
    pub library: &'static str,
}

impl Dump {
    pub fn new(os: Os, cpu: Cpu, pc: u64, stack: &[u64]) -> Self {
        let (has_exception, image, unloaded_at, has_bad_module) = (true, None, None, false);
        let stack = stack.to_vec();
        Self {
            os,
            cpu,
            pc,
            sp: STACK,
            fp: 0,
            lr: 0,
            stack,
            has_exception,
            image,
            unloaded_at,
            has_bad_module,
            library: "lib",
        }
    }

    /// A Breakpad file for `app`.
    pub fn symbols(&self, records: &str) -> String {
        let cpu = match self.cpu {
            Cpu::X86 => "x86",
            Cpu::Mips => "mips",
            Cpu::Arm => "arm",
            Cpu::X64 => "x86_64",
            Cpu::Arm64 => "arm64",
        };
        format!("MODULE any {cpu} {}0 app\n{records}", "1".repeat(32))
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut file = File { bytes: vec![0; 32 + 12 * 8], streams: 0 };
        let no_text = file.text("");
        file.stream(
            7,
            &[
                &(self.cpu as u16).to_le_bytes(),
                &[0; 18],
                &u32s(&[self.os as u32, no_text]),
                &[0; 28],
            ],
        );

        let width = if matches!(self.cpu, Cpu::X64 | Cpu::Arm64) { 8 } else { 4 };
        let stack: Vec<u8> =
            self.stack.iter().flat_map(|w| w.to_le_bytes().into_iter().take(width)).collect();
        let context = file.add(&self.context());
        let own_stack = if self.image.is_some() { vec![0; 8] } else { file.add(&stack) };
        file.stream(3, &[&u32s(&[1, 77]), &[0; 20], &STACK.to_le_bytes(), &own_stack, &context]);
        if self.has_exception {
            let code = if matches!(self.os, Os::Windows) { 0xc000_001d } else { 4 };
            file.stream(6, &[&u32s(&[77, 0, code]), &[0; 148], &context]);
        }

        let id = file.add(&[&b"RSDS"[..], &[0x11; 16], &[0; 4], b"app\0"].concat());
        let no_id = if self.has_bad_module { u32s(&[24, u32::MAX]) } else { vec![0; 8] };
        let (app, lib) = (file.module("app", APP, &id), file.module(self.library, LIB, &no_id));
        file.stream(4, &[&u32s(&[2]), &app, &lib]);
        if let Some(base) = self.unloaded_at {
            file.module("plugin.dll", base, &[0; 8]).first_chunk::<24>().inspect(|entry| {
                file.stream(14, &[&u32s(&[12, 24, 1]), &entry[..]]);
            });
        }
        if let Some(image) = &self.image {
            let start = file.bytes.len() as u64 + 48;
            let list = [2, start, STACK, stack.len() as u64, APP, image.len() as u64];
            file.stream(9, &[&list.map(u64::to_le_bytes).concat()]);
            file.bytes.extend(stack.iter().chain(image));
        }
        let header = u32s(&[u32::from_le_bytes(*b"MDMP"), 0xa793, file.streams, 32]);
        file.bytes[..16].copy_from_slice(&header);
        file.bytes
    }

    fn context(&self) -> Vec<u8> {
        let (size, width, flags, [pc, sp, fp, lr]) = match self.cpu {
            Cpu::X86 => (716, 4, 0x1_0007, [184, 196, 180, 700]),
            Cpu::X64 => (1232, 8, 0x10_0003, [248, 152, 160, 1200]),
            Cpu::Arm => (368, 4, 0x4000_0002, [64, 56, 32, 60]),
            Cpu::Arm64 => (912, 8, 0x40_0003, [264, 256, 240, 248]),
            Cpu::Mips => (1024, 8, 0x4_0002, [312, 240, 248, 256]),
        };
        let mut context = vec![0; if self.cpu == Cpu::X64 { 48 } else { 0 }];
        context.extend(u32s(&[flags]));
        context.resize(size, 0);
        for (at, value) in [(pc, self.pc), (sp, self.sp), (fp, self.fp), (lr, self.lr)] {
            context[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
        }
        context
    }
}

struct File {
    bytes: Vec<u8>,
    streams: u32,
}

impl File {
    /// Gives the size and the place of what it added.
    fn add(&mut self, bytes: &[u8]) -> Vec<u8> {
        let location = u32s(&[bytes.len() as u32, self.bytes.len() as u32]);
        self.bytes.extend(bytes);
        location
    }

    fn text(&mut self, text: &str) -> u32 {
        let at = self.bytes.len() as u32;
        self.bytes.extend(u32s(&[text.len() as u32 * 2]));
        self.bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
        at
    }

    fn module(&mut self, name: &str, base: u64, id: &[u8]) -> Vec<u8> {
        let fields = u32s(&[MODULE_SIZE, 0, base as u32, self.text(name)]);
        [&base.to_le_bytes()[..], &fields, &[0; 52], id, &[0; 24]].concat()
    }

    fn stream(&mut self, kind: u32, parts: &[&[u8]]) {
        let entry = [u32s(&[kind]), self.add(&parts.concat())].concat();
        self.bytes[32 + 12 * self.streams as usize..][..12].copy_from_slice(&entry);
        self.streams += 1;
    }
}

#[derive(Clone, Copy)]
pub enum Stream {
    Threads = 3,
    Modules = 4,
    Exception = 6,
    System = 7,
    Unloaded = 14,
}

/// Writes over the bytes at `at` in a stream of a finished dump.
pub fn edit(dump: &mut [u8], stream: Stream, at: usize, bytes: &[u8]) {
    let start = start_of(dump, stream) + at;
    dump[start..][..bytes.len()].copy_from_slice(bytes);
}

/// Follows the location, a size and a place in the file, that is at `at` in a stream.
pub fn place_of(dump: &[u8], stream: Stream, at: usize) -> usize {
    u32_at(dump, start_of(dump, stream) + at + 4)
}

fn start_of(dump: &[u8], stream: Stream) -> usize {
    let entry = (32..).step_by(12).find(|&entry| u32_at(dump, entry) == stream as usize);
    u32_at(dump, entry.unwrap() + 8)
}

fn u32_at(dump: &[u8], at: usize) -> usize {
    u32::from_le_bytes(*dump[at..].first_chunk().unwrap()) as usize
}

pub fn u32s(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
