//! An extract comes back as it was written, whatever mail did to it.

use crash::{Address, Crash, Frame, Module, Os, Thread, Trust};

use crate::read;
use crate::wrappers::{WRAPPERS, encode, wrap};

fn crash() -> Crash {
    let frame = |offset, trust| Frame {
        module: Some("Käse, till;.exe".into()),
        offset: Some(Address(offset)),
        trust: Some(trust),
        ..Frame::default()
    };
    let outside = Frame { address: Some(Address(0x10)), ..Frame::default() };
    Crash {
        format: "extract".into(),
        os: Some(Os::Windows),
        cpu: Some("x86_64".into()),
        reason: Some("SIGSEGV / SEGV_MAPERR".into()),
        crashed_at: "2026-03-01T10:00:00Z".parse().ok(),
        frames: vec![
            frame(0x1149, Trust::Context),
            Frame { signal: true, ..frame(0x20, Trust::FramePointer) },
            outside,
        ],
        threads: vec![Thread {
            id: Some(7),
            name: Some("io = 1".into()),
            frames: vec![frame(0x30, Trust::Scan)],
        }],
        modules: vec![Module {
            name: "Käse, till;.exe".into(),
            code_id: Some("6B2918036000".into()),
            ..Module::default()
        }],
        ..Crash::default()
    }
}

#[test]
fn survives_every_wrapper_and_encoding() {
    let extract = parse::write_extract(&crash());
    for (index, wrapper) in WRAPPERS.into_iter().enumerate() {
        assert_eq!(read(encode(&wrap(wrapper, &extract, 3), index % 5)), [crash()], "{wrapper:?}");
    }
}

#[test]
fn survives_being_filled_as_a_paragraph() {
    let extract = parse::write_extract(&crash());
    let words: Vec<&str> = extract.split_whitespace().collect();
    for width in 3..12 {
        let filled: String =
            words.chunks(width).map(|words| format!("> {}\n", words.join(" "))).collect();
        assert_eq!(read(filled), [crash()], "{width}");
    }
}

#[test]
fn leaves_out_messages_paths_and_annotations() {
    let mut private = crash();
    private.message = Some("secret".into());
    private.modules[0].path = Some("/home/secret/till".into());
    private.annotations.insert("user".into(), "secret".into());
    assert_eq!(parse::write_extract(&private), parse::write_extract(&crash()));
}

#[test]
fn says_when_it_was_changed_or_cut() {
    let extract = parse::write_extract(&crash());
    assert!(read(extract.replace("0x1149", "0x1150"))[0].notes[0].contains("changed"));
    assert!(read(&extract[..extract.len() - 30])[0].notes[0].contains("cut off"));
}

#[test]
fn refuses_a_newer_version_by_name() {
    let error = parse::read_log(b"stackhasher extract: 2;\n", &Default::default()).unwrap_err();
    assert!(error.to_string().contains("version 2"), "{error}");
}
