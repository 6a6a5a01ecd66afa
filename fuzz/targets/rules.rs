//! Rules, signatures and name normalization. The input is rules, a zero byte, and a name a line.
#![no_main]

use bucket::Rules;
use crash::{Crash, Frame};
use stackhasher_fuzz::group;

/// One for each runtime, as each has its own way with names.
const FORMATS: [&str; 7] = ["minidump", "kernel", "java", "dotnet", "python", "go", "node"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    let (rules, names) = text.split_once('\0').unwrap_or((&text, &text));
    let rules = Rules::parse(rules).unwrap_or_default();
    let names: Vec<_> = names.lines().take(16).collect();
    let frame = |pair: &[&str]| {
        parse::function_name(pair[0]);
        bucket::compare_versions(pair[0], pair[1]);
        let (function, file) = (Some(pair[0].into()), Some(pair[1].into()));
        Frame { function, module: file.clone(), file, ..Frame::default() }
    };
    let mut crash = Crash {
        reason: names.first().map(|&name| name.into()),
        message: names.last().map(|&name| name.into()),
        frames: names.windows(2).map(frame).collect(),
        ..Crash::default()
    };
    for format in FORMATS {
        crash.format = format.to_owned();
        group(&crash, &rules);
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    stackhasher_fuzz::text::mutate(data, size, max_size, seed)
});
