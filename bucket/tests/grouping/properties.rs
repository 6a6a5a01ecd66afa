//! What holds for any input.

use bucket::{FrameUse, Index, Link, Rules, compare_versions, explain};
use crash::{Address, Crash, Frame, Trust};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{fingerprint, place};

/// Text made of the pieces, which are separated by commas, and of a few arbitrary characters.
fn text_of(pieces: &'static str) -> impl Strategy<Value = String> {
    let known = select(pieces.split(',').collect::<Vec<_>>()).prop_map(str::to_owned);
    let piece = prop_oneof![9 => known, 1 => any::<char>().prop_map(String::from)];
    vec(piece, 0..9).prop_map(|pieces| pieces.concat())
}

fn name() -> impl Strategy<Value = String> {
    text_of(
        "a,B,é,7,::,.,<,>,(,),[,],{,},$,$$,@,/,\\,-,+,`,', ,_,->, as ,operator,lambda,-[,main,abort,\
         .so,.go,libc,node_modules/,stack overflow,Error,\n",
    )
}

fn frame() -> impl Strategy<Value = Frame> {
    let text = || option::of(name().prop_map(crash::Text::from));
    let address = || option::of(any::<u64>().prop_map(Address));
    let trust = option::of(select(vec![Trust::Context, Trust::Cfi, Trust::Scan]));
    let flags = (any::<bool>(), proptest::bool::weighted(0.05));
    (text(), text(), text(), address(), address(), any::<Option<u32>>(), trust, flags).prop_map(
        |(function, module, file, offset, address, line, trust, (inline, signal))| Frame {
            function,
            module,
            file,
            offset,
            address,
            line,
            trust,
            inline,
            signal,
            ..Frame::default()
        },
    )
}

fn crash() -> impl Strategy<Value = Crash> {
    let format = select(vec!["core", "glibc", "kernel", "java", "dotnet", "python", "go", "node"]);
    (format, option::of(name()), option::of(name()), vec(frame(), 0..8), 1..4usize).prop_map(
        |(format, reason, message, frames, turns)| Crash {
            format: format.to_owned(),
            reason,
            message,
            frames: vec![frames; turns].concat(),
            ..Crash::default()
        },
    )
}

fn version() -> impl Strategy<Value = String> {
    text_of("0,1,10,.,.,-,~,+,v,a,rc,final,é")
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_crash_has_a_short_signature_an_owner_and_an_explanation(crash in crash()) {
        let found = fingerprint(&crash);
        prop_assert!((1..2000).contains(&found.signature.len()));
        prop_assert!(!found.signature.contains(char::is_control));
        prop_assert!(!found.component.is_empty() && !found.component.contains(char::is_control));
        let frames = explain(&crash, &Rules::default()).frames;
        prop_assert_eq!(frames.len(), crash.frames.len());
        prop_assert!(found.provisional || frames.contains(&FrameUse::Signature));
    }

    #[test]
    fn a_crash_stays_in_its_bucket(crashes in vec(crash(), 1..4)) {
        let mut index = Index::default();
        for (bucket, crash) in place(&mut index, &crashes).into_iter().zip(&crashes) {
            let again = index.place(&fingerprint(crash));
            prop_assert_eq!((again.bucket, again.link), (bucket, Link::Same));
            let suggested = index.similar(&fingerprint(crash).features, 9);
            prop_assert!(suggested.iter().all(|(_, score)| (0.0..=1.0).contains(score)));
        }
    }

    #[test]
    fn any_rules_text_is_applied_or_refused(
        text in text_of("[[ignore]]\n,[[force]]\n,[[component]]\n,function = '*é*'\n,path = '*'\n,\
                         name = 'n'\n,signature = 's'\n,version = 1\n,module = [,'"),
        crash in crash(),
    ) {
        match Rules::parse(&text) {
            Ok(rules) => prop_assert!(!bucket::fingerprint(&crash, &rules).signature.is_empty()),
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }

    #[test]
    fn versions_are_totally_ordered(a in version(), b in version(), c in version()) {
        prop_assert_eq!(compare_versions(&a, &b), compare_versions(&b, &a).reverse());
        if compare_versions(&a, &b).is_le() && compare_versions(&b, &c).is_le() {
            prop_assert!(compare_versions(&a, &c).is_le());
        }
    }
}
