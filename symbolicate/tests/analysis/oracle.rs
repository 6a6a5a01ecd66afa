//! The walker and the symbol caches against stock minidump-processor, on every fixture.

use std::collections::HashMap;

use crash::{Frame, Trust, base_name};
use minidump::{Minidump, MinidumpModuleList, Module};
use minidump_unwind::{CallStack, FrameTrust, Symbolizer, string_symbol_supplier};
use symbolic::cfi::AsciiCfiWriter;
use symbolic::debuginfo::Object;

use crate::support::{Bench, cases, fixture, read};

/// What the processor gets: dump_syms's file where there is one, else the binary's unwind rules.
fn breakpad_symbols(build: &str) -> String {
    if build == "linux-4.3.0" {
        let files = walkdir::WalkDir::new(fixture("symbols/breakpad")).into_iter().flatten();
        return std::fs::read_to_string(files.last().unwrap().path()).unwrap();
    }
    let name = if build.starts_with("windows") { "till.exe" } else { "till" };
    let binary = read(&format!("symbols/{build}/{name}"));
    let mut writer = AsciiCfiWriter::new(b"MODULE os x86_64 0 till\nPUBLIC 1000 0 code\n".to_vec());
    writer.process(&Object::parse(&binary).unwrap()).unwrap();
    String::from_utf8(writer.into_inner()).unwrap()
}

/// A physical frame: its module and offset, and the line of each call in it, outermost last.
type Place = (String, u64, Vec<u32>);

fn theirs(stack: &CallStack) -> Vec<(Place, bool)> {
    let place = |frame: &minidump_unwind::StackFrame| {
        let module = frame.module.as_ref()?;
        let lines =
            frame.inlines.iter().map(|inline| inline.source_line).chain([frame.source_line]);
        let offset = frame.resume_address - module.base_address();
        let is_certain = matches!(frame.trust, FrameTrust::Context | FrameTrust::CallFrameInfo);
        Some(((base_name(&module.name).to_owned(), offset, lines.flatten().collect()), is_certain))
    };
    stack.frames.iter().filter_map(place).collect()
}

fn ours(frames: &[Frame], with_lines: bool) -> Vec<Place> {
    let place = |calls: &[Frame]| {
        let lines = calls.iter().filter_map(|call| call.line).filter(|_| with_lines).collect();
        Some((calls[0].module.as_deref()?.to_owned(), calls[0].offset?.0, lines))
    };
    frames.split_inclusive(|frame| !frame.inline).filter_map(place).collect()
}

/// Guesses may differ. But from each frame that both found, every caller that the processor finds
/// by rules must be ours too. That holds for our last frame as well.
fn compare(ours: &[Place], theirs: &[(Place, bool)], input: &str) -> usize {
    assert_eq!(ours[0], theirs[0].0, "{input}");
    let by_rule = theirs.windows(2).take(1000).filter(|pair| pair[1].1);
    let shared = by_rule.filter(|pair| ours.contains(&pair[0].0));
    // Where we stop at a frame without rules, a guess that two rules bear out is no longer one.
    let last = theirs.iter().rposition(|(place, _)| Some(place) == ours.last());
    let beyond = last.map_or(&[][..], |last| &theirs[last + 1..]);
    let goes_on = beyond.windows(3).any(|run| !run[0].1 && run[1].1 && run[2].1);
    assert!(!goes_on, "{input}: {ours:x?} stops before {beyond:x?}");
    let steps: Vec<_> = ours.windows(2).collect();
    shared
        .inspect(|pair| {
            let step = [pair[0].0.clone(), pair[1].0.clone()];
            assert!(steps.contains(&&step[..]), "{input}: {step:x?} is not in {ours:x?}");
        })
        .count()
}

#[test]
#[should_panic(expected = "is not in")]
fn a_walk_that_stops_early_fails_the_comparison() {
    let places = [1, 2, 3].map(|offset| ("till".to_owned(), offset, Vec::new()));
    compare(&places[..2], &places.clone().map(|place| (place, true)), "three frames");
}

#[test]
#[should_panic(expected = "stops before")]
fn so_does_one_that_stops_where_the_processor_guesses_its_way_back_to_rules() {
    let places = [1, 2, 3, 4].map(|offset| (("till".to_owned(), offset, Vec::new()), offset != 2));
    compare(&[places[0].0.clone()], &places, "four frames");
}

#[tokio::test]
async fn every_frame_that_the_processor_finds_by_rules_is_ours_too() {
    for case in cases(&["minidump"]) {
        let bytes = read(&case.input);
        let dump = Minidump::read(&bytes[..]).unwrap();
        let modules = dump.get_stream::<MinidumpModuleList>().unwrap();
        let main = modules.iter().find(|module| module.name.contains("till")).unwrap().name.clone();
        let symbols = HashMap::from([(main, breakpad_symbols(&case.build))]);
        let symbolizer = Symbolizer::new(string_symbol_supplier(symbols));
        let state = minidump_processor::process_minidump(&dump, &symbolizer).await.unwrap();

        let with_lines = case.build == "linux-4.3.0";
        let crash = Bench::with(&[if with_lines { "breakpad" } else { &case.build }]).crash(&bytes);
        assert_eq!(
            crash.recorded_reason().map(String::from),
            state.exception_info.map(|info| info.reason.to_string())
        );
        assert_eq!(crash.threads.len() + 1, state.threads.len());
        assert_eq!(crash.frames[0].trust, Some(Trust::Context));
        let mut compared = 0;
        for (index, thread) in
            state.threads.iter().enumerate().filter(|(_, t)| !t.frames.is_empty())
        {
            let other =
                crash.threads.iter().find(|other| other.id == Some(thread.thread_id.into()));
            assert_eq!(other.is_none(), state.requesting_thread == Some(index));
            let frames = other.map_or(&crash.frames, |other| &other.frames);
            compared += compare(&ours(frames, with_lines), &theirs(thread), &case.input);
        }
        assert!(compared > 0, "{}", case.input);
    }
}
