use proptest::prelude::*;

use super::*;
use crate::{Address, Crash, CrashId, Frame, Thread};

const NOON: i64 = 1_780_000_000;

#[derive(Clone, Debug)]
struct Sent {
    reading: CrashId,
    customer: Option<&'static str>,
    install_id: Option<&'static str>,
    evidence: Evidence,
}

impl Sent {
    fn new(reading: impl ToString, evidence: Evidence) -> Self {
        let reading = reading.to_string().into();
        Self { reading, customer: Some("acme"), install_id: None, evidence }
    }

    fn by(self, customer: Option<&'static str>, install_id: Option<&'static str>) -> Self {
        Self { customer, install_id, ..self }
    }

    /// Each is an upload of its own.
    fn account(&self) -> Account<'_> {
        let Self { reading, customer, install_id, evidence } = self;
        let (upload, name) = (reading.as_str(), reading.as_str());
        Account { reading, upload, name, customer: *customer, install_id: *install_id, evidence }
    }
}

fn report(format: &str, reason: &str, pid: Option<u32>, second: Option<i64>) -> Crash {
    Crash {
        format: format.into(),
        reason: Some(reason.into()),
        pid,
        crashed_at: second.map(|second| Timestamp::from_second(NOON + second).unwrap()),
        frames: vec![Frame::named("main")],
        ..Crash::default()
    }
}

fn asserted() -> Circumstances {
    let words = "till: pay.cpp:9: void pay(): Assertion `ok' failed.";
    Circumstances { last_words: Some(LastWords::Check(words.into())), ..Circumstances::default() }
}

fn core(pid: u32, second: Option<i64>) -> Sent {
    let known = Circumstances { dump: Some(format!("core {pid}").into()), ..asserted() };
    let crash = report("core", "SIGABRT", Some(pid), second);
    Sent::new(format!("core {pid}"), Evidence::new(&crash, &known))
}

fn marked(name: &str, crash: &Crash, known: &Circumstances, stamp: &str) -> Sent {
    let mut evidence = Evidence::new(crash, known);
    Marker::new(name).mark(
        crash,
        Position::Stamped { record: stamp, wrapper: "", lead_up: &[] },
        &mut evidence,
    );
    Sent::new(name, evidence)
}

fn assert_line(name: &str, second: Option<i64>) -> Sent {
    marked(name, &report("abort", "SIGABRT", None, second), &asserted(), name)
}

fn told(format: &str, reason: &str, pid: u32, second: Option<i64>) -> Sent {
    let name = format!("{format} {pid} {second:?}");
    marked(&name, &report(format, reason, Some(pid), second), &Circumstances::default(), &name)
}

fn trace(name: &str, stamp: &str) -> Sent {
    marked(name, &report("java", "Error", None, None), &Circumstances::default(), stamp)
}

fn count(all: &[Sent]) -> usize {
    let crashes: Vec<_> = all.iter().map(|sent| vec![sent.account()]).collect();
    all.len() - group(&crashes).iter().map(|set| set.len() - 1).sum::<usize>()
}

/// As a server does it: each report meets only the crashes that share a key with it.
fn count_one_by_one(all: &[Sent]) -> usize {
    let mut crashes: Vec<Vec<Account>> = Vec::new();
    for new in all.iter().map(Sent::account) {
        let keys = new.keys(true);
        let is_near = |it: &Account| it.reading == new.reading || overlap(&it.keys(true), &keys);
        let mut near: Vec<_> = crashes.extract_if(.., |it| it.iter().any(is_near)).collect();
        near.push(vec![new]);
        for set in group(&near) {
            near[set[0]] = set.iter().flat_map(|at| std::mem::take(&mut near[*at])).collect();
        }
        crashes.extend(near.into_iter().filter(|crash| !crash.is_empty()));
    }
    crashes.len()
}

#[track_caller]
fn check(all: &[Sent], expected: usize) {
    let mut all = all.to_vec();
    for turn in 0..2 * all.len() {
        assert_eq!((count(&all), count_one_by_one(&all)), (expected, expected), "turn {turn}");
        if turn + 1 == all.len() { all.reverse() } else { all.rotate_left(1) }
    }
}

#[test]
fn the_default_matches_nothing_and_is_stored_as_nothing() {
    check(&[Sent::new("a", Evidence::default()), Sent::new("b", Evidence::default())], 2);
    assert_eq!(serde_json::to_string(&Evidence::default()).unwrap(), "{}");
    let evidence = assert_line("stderr", Some(0)).evidence;
    let json = serde_json::to_string(&evidence).unwrap();
    assert!(!json.contains("till") && !json.contains("pay"), "{json}");
    assert_eq!(serde_json::from_str::<Evidence>(&json).unwrap(), evidence);
}

#[test]
fn a_logged_crash_is_one_for_each_sender() {
    let by = |name, customer, install_id| trace(name, "noon").by(customer, install_id);
    let acme = Some("acme");
    check(&[by("a", acme, None), by("b", acme, Some("1")), by("c", None, Some("1"))], 1);
    check(&[by("a", acme, Some("1")), by("b", acme, None), by("c", acme, Some("2"))], 2);
    check(&[by("a", acme, None), by("b", Some("umbrella"), None), by("c", None, None)], 3);
    check(&[by("a", None, None), by("b", None, None)], 1);
    check(&[trace("a", "noon"), trace("b", "night")], 2);
}

#[test]
fn each_piece_of_the_agent_is_another_crash() {
    let pieces = ["a#0123456789abcdef", "a#fedcba9876543210"].map(|name| trace(name, "noon"));
    check(&pieces, 2);
    check(&[&pieces[..], &[trace("a", "noon"), trace("b", "noon")]].concat(), 2);
}

#[test]
fn weak_evidence_pairs_one_to_one() {
    check(&[core(1000, None), assert_line("a", None)], 1);
    check(&[core(1000, None), core(2000, None), assert_line("a", None)], 2);
    check(&[core(1000, None), assert_line("a", None), assert_line("b", None)], 2);
    check(&[core(1000, Some(0)), assert_line("a", Some(3600))], 2);
    check(&[core(1000, None), assert_line("a", None).by(Some("umbrella"), None)], 2);
    check(&[core(1000, None).by(None, None), assert_line("a", None).by(None, None)], 2);
}

#[test]
fn a_process_id_joins_unless_something_contradicts_it() {
    check(&[core(1000, Some(0)), told("coredump", "SIGABRT", 1000, Some(20))], 1);
    check(&[core(1000, Some(0)), told("coredump", "SIGABRT", 1000, Some(3600))], 2);
    check(&[core(1000, Some(0)), told("coredump", "SIGABRT", 1001, Some(0))], 2);
    check(&[core(1000, None), told("dmesg", "SIGSEGV", 1000, None)], 2);
    check(&[core(1000, Some(0)), told("hs_err", "SIGSEGV", 1000, Some(0))], 1);
    // Every container has a process 7.
    check(&[core(7, None), told("coredump", "SIGABRT", 7, None)], 2);
}

#[test]
fn one_dump_is_one_crash_whoever_sends_it() {
    check(&[core(1000, None), core(1000, None).by(Some("umbrella"), None)], 1);
    check(&[core(1000, None), Sent { reading: "cut".to_owned().into(), ..core(1000, None) }], 2);
    assert!(core(1000, None).by(None, None).account().keys(true).is_empty());
}

#[test]
fn ten_thousand_reports_of_one_bug_are_paired() {
    let death = |n: u32| [core(1000 + n, None), assert_line(&n.to_string(), None)];
    assert_eq!(count(&(0..5000).flat_map(death).collect::<Vec<_>>()), 5000);
    assert_eq!(count(&(0..10_000).map(|n| trace(&n.to_string(), "noon")).collect::<Vec<_>>()), 1);
}

#[test]
fn what_is_borrowed_can_be_given_back() {
    let core = Crash { threads: vec![Thread::default()], ..report("core", "SIGABRT", None, None) };
    let mut hs_err = report("hs_err", "SIGSEGV", Some(7), Some(0));
    (hs_err.frames, hs_err.fault_address) = (vec![Frame::named("a.B.c")], Some(Address(8)));
    let mut joined = core.clone();
    joined.borrow_from(&hs_err);
    assert_eq!((joined.pid, &joined.threads[1].frames), (Some(7), &hs_err.frames));
    let mut second_hand = core.clone();
    [&joined, &hs_err, &joined].into_iter().for_each(|other| second_hand.borrow_from(other));
    assert_eq!(second_hand, joined);
    joined.drop_borrowed();
    assert_eq!(joined, core);
}

#[test]
fn a_time_is_possible_until_a_day_after_its_receipt() {
    let at = |second| Timestamp::from_second(second).unwrap();
    let seconds = [0, 315_532_800, NOON - 90_000_000, NOON + 86_400, NOON + 86_401];
    let answers = seconds.map(|second| is_possible_time(at(second), at(NOON)));
    assert_eq!(answers, [false, false, true, true, false]);
}

/// The reports of one death, of which any may be sent.
fn reports_of(death: u32, is_timed: bool) -> Vec<Sent> {
    let (pid, second) = (1000 + death, is_timed.then_some(i64::from(death) * 1000));
    let line = assert_line(&format!("stderr {death}"), second);
    let copy = Sent { reading: format!("copy {death}").into(), ..line.clone() };
    let others = ["gdb", "coredump"].map(|format| told(format, "SIGABRT", pid, second));
    [[core(pid, second), line, copy].as_slice(), &others].concat()
}

proptest! {
    #[test]
    fn any_order_gives_one_count(
        (all, shuffled) in any::<bool>()
            .prop_flat_map(|is_timed| {
                let all: Vec<_> = (0..4).flat_map(|death| reports_of(death, is_timed)).collect();
                proptest::sample::subsequence(all, 0..20)
            })
            .prop_flat_map(|all| (Just(all.clone()), Just(all).prop_shuffle()))
    ) {
        let expected = count(&all);
        prop_assert_eq!((count(&shuffled), count_one_by_one(&shuffled)), (expected, expected));
        prop_assert!(expected >= all.iter().filter(|sent| sent.evidence.kind.is_dump()).count());
    }
}
