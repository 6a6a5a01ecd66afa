//! A failed `assert`, read from the code that reported it.
//!
//! musl and Windows keep no message, and a small minidump lacks glibc's. But the arguments of the
//! call that never returned are constants, which the instructions before it load.

use native::Cpu;

use super::{Scene, Space, arm64, run_x64};

/// The frames between `abort` and the assertion, with those that a scan may add.
const FRAMES: usize = 20;
const SOURCES: [&str; 12] =
    ["c", "cc", "cpp", "cxx", "h", "hh", "hpp", "hxx", "inl", "tcc", "m", "mm"];

pub fn at_call(scene: &Scene, is_windows: bool) -> Option<String> {
    let space = scene.space;
    let word = |arguments| describe(space, arguments, is_windows);
    scene.calls().skip(1).take(FRAMES).find_map(|after| match space.cpu {
        Cpu::X86_64 => run_x64::arguments(space, after, is_windows).find_map(word),
        Cpu::Arm64 => word(arm64::arguments(space, after)?),
        Cpu::X86 | Cpu::Arm => None,
    })
}

/// The arguments are the expression, the file, the line and, except on Windows, the function.
fn describe(space: &Space, arguments: [Option<u64>; 4], is_windows: bool) -> Option<String> {
    let [expression, file, line, function] = arguments;
    let line = line.filter(|line| (1..1 << 20).contains(line))?;
    let is_wide = is_windows && space.text(file?)?.len() == 1;
    let text = |at| if is_wide { space.wide_text(at) } else { space.text(at).map(String::from) };
    let (expression, file) = (text(expression?)?, text(file?)?);
    let ending = file.rsplit_once('.')?.1.to_ascii_lowercase();
    SOURCES.contains(&&*ending).then_some(())?;
    Some(match is_windows {
        true => format!("Assertion failed: {expression}, file {file}, line {line}"),
        false => format!("{file}:{line}: {}: Assertion `{expression}' failed.", text(function?)?),
    })
}
