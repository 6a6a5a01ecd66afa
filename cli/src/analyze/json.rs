//! A crash as JSON. Most of it is frames that earlier crashes had too, so their text is remembered.

use std::cell::RefCell;

use crash::{Crash, Frame};
use serde::Serialize;

const SLOT_BITS: u32 = 13;
/// A longer frame is not remembered.
const LONGEST: usize = 1024;
const NO_STACKS: &[u8] = br#""frames":[],"threads":[]"#;

type Slot = Option<(Frame, Vec<u8>)>;

thread_local! {
    static KNOWN: RefCell<Vec<Slot>> = RefCell::new(vec![None; 1 << SLOT_BITS]);
}

/// The same as serde gives.
pub fn of(mut crash: Crash) -> Vec<u8> {
    let mut json = Vec::with_capacity(4096 + crash.stacks().map(Vec::len).sum::<usize>() * 192);
    let (frames, threads) = (std::mem::take(&mut crash.frames), std::mem::take(&mut crash.threads));
    write(&mut json, &crash);
    // Inside a string the quotes would be escaped.
    let at = memchr::memmem::find(&json, NO_STACKS).expect("a crash has its frames and threads");
    let rest = json.split_off(at + NO_STACKS.len());
    json.truncate(at);
    KNOWN.with_borrow_mut(|known| {
        json.extend(br#""frames":"#);
        write_list(&mut json, frames, |json, frame| write_frame(json, frame, known));
        json.extend(br#","threads":"#);
        write_list(&mut json, threads, |json, mut thread| {
            let frames = std::mem::take(&mut thread.frames);
            write(json, &thread);
            json.truncate(json.len() - b"[]}".len());
            write_list(json, frames, |json, frame| write_frame(json, frame, known));
            json.push(b'}');
        });
    });
    json.extend(rest);
    json
}

fn write(json: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(json, value).expect("a crash is plain data");
}

fn write_list<T>(json: &mut Vec<u8>, items: Vec<T>, mut each: impl FnMut(&mut Vec<u8>, T)) {
    json.push(b'[');
    for (at, item) in items.into_iter().enumerate() {
        json.extend((at > 0).then_some(b','));
        each(json, item);
    }
    json.push(b']');
}

fn write_frame(json: &mut Vec<u8>, frame: Frame, known: &mut [Slot]) {
    let has_values = !(frame.arguments.is_empty() && frame.locals.is_empty());
    let Some(offset) = frame.offset.filter(|_| !has_values) else { return write(json, &frame) };
    let place = offset.0 ^ u64::from(frame.line.unwrap_or(0)) << 32;
    let slot = &mut known[(place.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize];
    if let Some((_, text)) = slot.as_ref().filter(|(same, _)| *same == frame) {
        return json.extend_from_slice(text);
    }
    let start = json.len();
    write(json, &frame);
    if json.len() - start <= LONGEST {
        *slot = Some((frame, json[start..].to_vec()));
    }
}

#[cfg(test)]
mod tests {
    use crash::{Address, Thread};

    use super::*;

    #[test]
    fn gives_what_serde_gives() {
        let frame = |name: &str| Frame { offset: Some(Address(16)), ..Frame::named(name) };
        let frames = vec![frame("a"), frame("a"), frame("\"b\""), Frame::named("c"), frame("a")];
        let thread = Thread { id: Some(7), name: None, frames: frames.clone() };
        let message = String::from_utf8(NO_STACKS.to_vec()).ok();
        let full =
            Crash { message, frames, threads: vec![thread, Thread::default()], ..Crash::default() };
        for crash in [full, Crash::default()] {
            assert_eq!(of(crash.clone()), serde_json::to_vec(&crash).unwrap());
        }
    }
}
