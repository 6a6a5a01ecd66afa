//! The user's rules, and explanations.

use bucket::{FrameUse, Rules, explain, fingerprint};

use crate::segv;

/// The example in the manual.
fn example() -> Rules {
    let manual = include_str!("../../../docs/regrouping.md");
    let (_, rest) = manual.split_once("```toml\n").unwrap();
    Rules::parse(rest.split_once("```").unwrap().0).unwrap()
}

#[test]
fn rules_change_which_frames_count() {
    for (stack, expected) in [
        ("shop::log::write; add; scan", "add | scan"),
        ("shop::Buffer<int>::at; add; scan", "shop::Buffer::at | add | scan"),
        ("upload; shop::report_crash; add; scan", "add | scan"),
        ("add; shop::Pool::work; spawn", "add"),
        ("g_cart_add; scan; run", "g_cart_add | scan"),
    ] {
        assert_eq!(fingerprint(&segv(stack), &example()).signature, expected);
    }
}

#[test]
fn a_forced_signature_takes_every_match() {
    let forced = fingerprint(&segv("memcpy; NVOGLV64.DLL!+0x10; draw"), &example());
    assert_eq!(forced.signature, "graphics driver");
    assert!(forced.forced && !forced.provisional);
    assert!(!fingerprint(&segv("draw"), &example()).forced);
}

#[test]
fn the_topmost_frame_that_a_component_rule_matches_wins() {
    let owner = |stack| {
        let found = fingerprint(&segv(stack), &example());
        (found.component, found.owner)
    };
    let payments = ("payments".to_owned(), Some("payments@example.com".to_owned()));
    assert_eq!(owner(r"a::b; pay at C:\till\src\payment\card.cpp; storage::put"), payments);
    assert_eq!(owner("storage::put; pay at src/payment/card.cpp"), ("storage".to_owned(), None));
    assert_eq!(owner("shop::log::write at src/payment/log.h; ui::click"), ("ui".to_owned(), None));
}

#[test]
fn a_rule_needs_all_its_keys_to_match() {
    let rules = Rules::parse("[[ignore]]\nfunction = 'add'\nmodule = 'liba'").unwrap();
    assert_eq!(fingerprint(&segv("liba.so.1!add; scan"), &rules).signature, "scan");
    assert_eq!(fingerprint(&segv("libb.so.1!add; scan"), &rules).signature, "add | scan");
}

#[test]
fn a_faulty_file_is_refused_with_the_cause() {
    for (text, cause) in [
        ("version = 2\n[[novel]]", "`version = 2`"),
        ("version = 2", "`version = 2`"),
        ("[[ignroe]]", "`ignroe`"),
        ("[[ignore]]\nfuntion = 'a'", "`funtion`"),
        ("[[ignore]]\nfunction = 7", "a pattern in quotes"),
        ("[[ignore]]\nfunction = []", "empty `function`"),
        ("[[ignore]]\npath = 'a'\n[[ignore]]", "[[ignore]] number 2 needs `function`"),
        ("[[wrapper]]\nfunction = 'a'\nowner = 'b'", "has `owner`"),
        ("[[force]]\nfunction = 'a'", "needs `signature`"),
        ("[[force]]\nsignature = 'a'", "`reason` or `message`"),
        ("[[component]]\nfunction = 'a'", "needs `name`"),
        ("[[ignore", "line 1"),
    ] {
        let error = Rules::parse(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn every_frame_is_explained() {
    let crash =
        segv("raise; abort; shop::log::write; a::add; a::add; till!+0x10; run; main; _start");
    let explanation = explain(&crash, &example());
    let skipped = |rule: &str| FrameUse::Skipped { rule: rule.to_owned() };
    let expected = [
        skipped("abort"),
        skipped("abort"),
        skipped("logging"),
        FrameUse::Signature,
        skipped("recursion"),
        FrameUse::Signature,
        FrameUse::Unused,
        skipped("main function"),
        skipped("main function"),
    ];
    assert_eq!(explanation.frames, expected);
    assert!(explanation.notes[0].contains("provisional"));
    assert!(explanation.component.contains("is a because a::add is the topmost"));
}

#[test]
fn rules_match_the_cause_the_exception_and_the_message() {
    let rules = Rules::parse(
        "[[force]]\nsignature = 'memory'\ncause = 'out-of-memory'\n\
         [[wrapper]]\nfunction = 'a::take'\nexception = 'a::*'\n\
         [[component]]\nname = 'stock'\nmessage = 'no item *'",
    );
    let print = |crash| bucket::fingerprint(&crash, rules.as_ref().unwrap());
    let plain = segv("a::take; a::scan; a::run");
    let (exception, message) = (Some("a::Gone".to_owned()), Some("no item 17".to_owned()));
    let thrown = print(crash::Crash { exception, message, ..plain.clone() });
    assert_eq!(
        (&*thrown.signature, &*thrown.component),
        ("a::Gone | a::take | a::scan | a::run", "stock")
    );
    let cause = Some(crash::Failure::OutOfMemory);
    let diagnosis = Some(crash::Diagnosis { cause, ..Default::default() });
    assert_eq!(print(crash::Crash { diagnosis, ..plain.clone() }).signature, "memory");
    assert_eq!(print(plain).signature, "a::take | a::scan");

    let typo = Rules::parse("[[force]]\nsignature = 's'\ncause = 'oom'").unwrap_err();
    assert!(typo.to_string().contains("out-of-memory"), "{typo}");
}
