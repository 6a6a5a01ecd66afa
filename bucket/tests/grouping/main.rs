//! Grouping through the crate's interface, on stacks written out as text.

mod causes;
mod components;
mod interpreted;
mod links;
mod properties;
mod rules;
mod signatures;
mod verdicts;

use bucket::{Fingerprint, Index, Link, Rules};
use crash::{BucketId, Crash, Frame, Trust};

/// Frames are separated by `; `. Each is `[MODULE!]PLACE[ at FILE]`, where the place is a function,
/// `+0xOFFSET`, `0xADDRESS` or `<signal>`. A leading `?` or `=` says that it was found by scanning
/// or by unwind tables.
fn crash(format: &str, reason: &str, stack: &str) -> Crash {
    Crash {
        format: format.into(),
        reason: Some(reason.into()),
        frames: stack.split("; ").filter(|text| !text.is_empty()).map(frame).collect(),
        ..Crash::default()
    }
}

fn frame(text: &str) -> Frame {
    let trust = [('?', Trust::Scan), ('=', Trust::Cfi)].into_iter().find(|t| text.starts_with(t.0));
    let text = text.trim_start_matches(['?', '=']);
    let (text, file) = text.split_once(" at ").map_or((text, None), |(t, f)| (t, Some(f.into())));
    let (module, place) = text.split_once('!').map_or((None, text), |(m, p)| (Some(m.into()), p));
    let frame = Frame { module, file, trust: trust.map(|t| t.1), ..Frame::default() };
    match place {
        "<signal>" => Frame { signal: true, ..frame },
        _ if place.starts_with("+0x") => Frame { offset: place[1..].parse().ok(), ..frame },
        _ if place.starts_with("0x") => Frame { address: place.parse().ok(), ..frame },
        _ => Frame { function: Some(place.into()), ..frame },
    }
}

fn segv(stack: &str) -> Crash {
    crash("core", "SIGSEGV", stack)
}

fn fingerprint(crash: &Crash) -> Fingerprint {
    bucket::fingerprint(crash, &Rules::default())
}

/// Places the crashes in order, as a server does.
fn place(index: &mut Index, crashes: &[Crash]) -> Vec<BucketId> {
    let place_one = |crash| {
        let fingerprint = fingerprint(crash);
        let placement = index.place(&fingerprint);
        if placement.link != Link::Same {
            index.insert(fingerprint.key(), placement.bucket.clone(), &fingerprint.features);
        }
        placement.bucket
    };
    crashes.iter().map(place_one).collect()
}
