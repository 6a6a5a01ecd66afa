//! An interpreter's frames among the native ones.

use bucket::{Footing, FrameUse, Index, Rules, explain};
use crash::Crash;

use crate::{crash, fingerprint, place, segv};

const CTYPES: &str = "_ctypes.cpython-311.so!+0x10; libffi.so.8!+0x20; libpython3.11.so!+0x30";

fn core(native: &str, script: &str) -> Crash {
    let mut core = segv(&format!("{native}; {CTYPES}; {script}; libpython3.11.so!+0x40"));
    core.frames.iter_mut().for_each(|frame| frame.interpreted = frame.file.is_some());
    core
}

fn trace(script: &str) -> Crash {
    crash("python-faulthandler", "Aborted", script)
}

#[test]
fn a_core_has_the_signature_of_faulthandlers_trace() {
    for top in ["peek", "poke"] {
        let script =
            format!("string_at at /usr/lib/python3.11/ctypes.py; {top} at a.py; load at a.py");
        for report in [core("libc.so.6!strlen", &script), trace(&script)] {
            assert_eq!(fingerprint(&report).signature, format!("a.{top} | a.load"));
        }
    }
}

#[test]
fn the_programs_native_code_comes_first_and_the_trace_joins_it() {
    let script = "peek at a.py; load at a.py";
    let (decode, encode) = (core("liba.so!decode", script), core("liba.so!encode", script));
    assert_eq!(fingerprint(&decode).signature, "decode | a.peek");
    let buckets = place(&mut Index::default(), &[trace(script), decode.clone(), encode]);
    assert!(buckets[0] == buckets[1] && buckets[1] != buckets[2]);

    let skipped = FrameUse::Skipped { rule: "interpreter".into() };
    let frames = explain(&decode, &Rules::default()).frames;
    assert_eq!(
        [&frames[0], &frames[1], &frames[4]],
        [&FrameUse::Signature, &skipped, &FrameUse::Signature]
    );
}

#[test]
fn ctypes_without_the_scripts_frames_is_too_little() {
    let footing = Footing::of(&segv(CTYPES), &Rules::default());
    assert!(matches!(footing, Footing::Weak { send, .. } if send.contains("faulthandler")));
}
