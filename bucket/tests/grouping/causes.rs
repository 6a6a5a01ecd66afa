//! What the cause adds to the frames, and one failure in its several kinds of report.

use bucket::{Footing, Index, Rules};
use crash::{Blocked, Crash, Diagnosis, Failure, Kind, Module, Thread, ThreadLabel};

use crate::{crash, fingerprint, place, segv};

const ABORT: &str = "libc.so.6!+0x10; libc.so.6!+0x20";

fn said(crash: Crash, message: &str) -> Crash {
    Crash { message: Some(message.into()), ..crash }
}

fn because(crash: Crash, cause: Failure) -> Crash {
    Crash { diagnosis: Some(Diagnosis { cause: Some(cause), ..Diagnosis::default() }), ..crash }
}

fn at_line(mut crash: Crash, line: u32) -> Crash {
    crash.frames.iter_mut().for_each(|frame| frame.line = Some(line));
    crash
}

fn aborted(stack: &str) -> Crash {
    crash("core", "SIGABRT", &format!("{ABORT}; {stack}"))
}

fn threw(class: &str, message: &str, stack: &str) -> Crash {
    Crash { exception: Some(class.into()), ..said(aborted(stack), message) }
}

fn signature(crash: &Crash) -> String {
    fingerprint(crash).signature
}

/// For each crash, the number of the first that has its bucket.
fn groups(crashes: &[Crash]) -> Vec<usize> {
    let buckets = place(&mut Index::default(), crashes);
    buckets.iter().map(|own| buckets.iter().position(|it| it == own).unwrap()).collect()
}

fn assertion(line: u32, expression: &str) -> String {
    format!("till: cart.cpp:{line}: void shop::Cart::add(int): Assertion `{expression}' failed.")
}

#[test]
fn an_assertion_goes_by_its_expression_in_every_kind_of_report() {
    let core = aborted("shop::Cart::add; shop::Till::scan");
    let stripped = aborted("till!+0x1149; till!+0x1200");
    let by_another_caller = aborted("shop::Cart::add; shop::Till::undo");
    for (report, line) in
        [(core, 17), (stripped, 17), (by_another_caller, 40), (crash("abort", "SIGABRT", ""), 23)]
    {
        let report = said(report, &assertion(line, "n > 0"));
        assert_eq!(signature(&report), "assertion n > 0 | shop::Cart::add");
        assert!(matches!(Footing::of(&report, &Rules::default()), Footing::Names { .. }));
    }
}

#[test]
fn failures_in_one_function_are_told_apart() {
    let stack = "shop::Cart::add; shop::Till::scan; shop::run; main";
    let crashes = [
        said(aborted(stack), &assertion(17, "n > 0")),
        said(aborted(stack), &assertion(18, "n < 99")),
        threw("shop::OutOfStock", "no item 17", stack),
        threw("shop::Declined", "no item 17", stack),
        threw("std::bad_alloc", "std::bad_alloc", stack),
        segv(stack),
    ];
    assert_eq!(groups(&crashes), [0, 1, 2, 3, 4, 5]);
    assert_eq!(signature(&crashes[2]), "shop::OutOfStock | shop::Cart::add | shop::Till::scan");
    assert_eq!(signature(&crashes[4]), "out of memory | shop::Cart::add | shop::Till::scan");
}

#[test]
fn a_dump_without_the_message_joins_the_assertion_on_its_line() {
    let at = |line| at_line(aborted("shop::Cart::add at cart.cpp; shop::Till::scan"), line);
    let (first, second) =
        (said(at(17), &assertion(17, "n > 0")), said(at(18), &assertion(18, "n < 99")));
    let wordless = |line| because(at(line), Failure::Assertion);
    assert_eq!(
        groups(&[first.clone(), second.clone(), wordless(18), wordless(17), wordless(30)]),
        [0, 1, 1, 0, 4]
    );
    assert_eq!(groups(&[wordless(18), first, second]), [0, 1, 0]);
}

#[test]
fn a_librarys_assertion_keeps_the_callers() {
    let message =
        "stl_vector.h:11: T& std::vector<T>::operator[](size_t): Assertion '__n < size()' failed.";
    let from = |caller| {
        said(
            aborted(&format!("std::vector<int>::operator[] at stl_vector.h; a::get; {caller}")),
            message,
        )
    };
    assert_eq!(signature(&from("a::scan")), "assertion __n < size() | a::get | a::scan");
    assert_eq!(groups(&[from("a::scan"), from("a::undo")]), [0, 1]);
}

#[test]
fn a_terminate_handler_is_not_where_the_exception_came_from() {
    let stack =
        "shop::last_words; libstdc++.so.6!+0x10; libstdc++.so.6!+0x20; shop::take; shop::run";
    assert_eq!(
        signature(&threw("shop::Gone<int>", "", stack)),
        "shop::Gone | shop::take | shop::run"
    );
}

#[test]
fn last_words_join_the_one_core_that_has_them_and_tie_no_two_together() {
    let core = |stack| threw("shop::OutOfStock", "no item 17", stack);
    let log = Crash {
        format: "abort".into(),
        frames: Vec::new(),
        ..threw("shop::OutOfStock", "no item 4", "")
    };
    let (take, hold) = (core("a::take; a::scan"), core("a::hold; a::order"));
    assert_eq!(groups(&[take.clone(), log.clone()]), [0, 0]);
    assert_eq!(groups(&[log.clone(), take.clone(), hold.clone()]), [0, 0, 2]);
    assert_eq!(groups(&[take.clone(), hold, log.clone()]), [0, 1, 2]);
    assert_eq!(fingerprint(&take).better_title(&signature(&log)), Some(signature(&take)));
}

#[test]
fn a_librarys_last_words_are_no_evidence() {
    let log = |id: &str, product: Option<&str>| Crash {
        id: id.to_owned().into(),
        product: product.map(Into::into),
        ..said(crash("abort", "SIGABRT", ""), "free(): invalid pointer")
    };
    let logs = [
        log("1", None),
        log("2", None),
        log("3", Some("till")),
        log("4", Some("till")),
        log("5", Some("kiosk")),
    ];
    assert_eq!(groups(&logs), [0, 1, 2, 2, 4]);
}

#[test]
fn a_signature_that_any_program_could_have_names_its_program() {
    assert_eq!(signature(&segv("till!main; libc.so.6!+0x10")), "main | in till");
    assert_eq!(signature(&segv("till-gcc!worker at src/till.c; start_thread")), "worker | in till");
    assert_eq!(groups(&[segv("till!main; _start"), segv("kiosk!main; _start")]), [0, 1]);
    let go = |folder| crash("go", "panic", &format!("main.main at /src/{folder}/main.go"));
    assert_eq!(groups(&[go("till-1.2"), go("till-1.3"), go("kiosk")]), [0, 0, 2]);
    let program = vec![Module { name: "till".into(), ..Module::default() }];
    assert_eq!(
        signature(&Crash { modules: program, ..segv("libc.so.6!strlen") }),
        "strlen | in till"
    );
}

fn deadlock(places: &[(&str, u64)]) -> Crash {
    let label = |id| ThreadLabel { id: Some(id), name: None };
    let frames = |place| segv(&format!("pthread_mutex_lock; a::Mutex::lock; {place}; main")).frames;
    let (mut threads, mut blocked) = (Vec::new(), Vec::new());
    for (id, &(place, holder)) in (0..).zip(places) {
        threads.push(Thread { id: Some(id), name: None, frames: frames(place) });
        blocked.push(Blocked { thread: label(id), waits_for: None, held_by: Some(label(holder)) });
    }
    let frames = threads.remove(0).frames;
    let hung =
        Crash { kind: Some(Kind::Hang), thread_id: Some(0), frames, threads, blocked, ..segv("") };
    because(hung, Failure::Deadlock)
}

#[test]
fn a_deadlock_is_the_places_of_its_circle_in_any_order() {
    for places in [
        &[("a::sell", 1), ("a::audit", 0)][..],
        &[("a::audit; a::timer", 1), ("a::sell", 0), ("a::bystander", 0)],
    ] {
        assert_eq!(signature(&deadlock(places)), "deadlock | a::audit | a::sell");
    }
    let with = |other| deadlock(&[("a::audit", 1), (other, 0)]);
    assert_eq!(groups(&[with("a::sell"), with("a::refund"), segv("a::audit; main")]), [0, 1, 2]);
}

#[test]
fn a_go_panic_is_the_same_in_a_log_and_in_a_stripped_core() {
    let index = |n| format!("runtime error: index out of range [{n}] with length 2");
    let own = "a.org/shop.(*Cart).Add; a.org/shop.Scan";
    let log = said(crash("go", "panic: runtime error: index out of range", own), &index(3));
    let runtime = "runtime.raise; runtime.fatalpanic; runtime.gopanic; runtime.panicBounds";
    let core = |message: &str| {
        said(crash("core", "SIGABRT", &format!("{runtime}; {own}; runtime.goexit")), message)
    };
    assert_eq!(signature(&log), "panic: index out of range | a.org/shop.Cart.Add | shop.Scan");
    assert_eq!(signature(&core(&index(7))), signature(&log));
    let panics =
        [core(&index(7)), core("no rate for tenant acme"), core("no rate for tenant wayne")];
    assert_eq!(groups(&panics), [0, 1, 1]);
    assert_eq!(groups(&[core("config: missing port"), core("config: bad certificate")]), [0, 1]);
    assert!(signature(&core("acmecorp has no cart")).starts_with("panic: _ has no cart |"));
}

#[test]
fn the_panics_of_a_go_program_without_its_binary_stay_apart() {
    let runtime = "till!+0x10; till!+0x20; till!<signal>; till!+0x10; till!+0x30; till!+0x40";
    let core = |site| crash("core", "SIGABRT", &format!("{runtime}; till!{site}"));
    assert_eq!(groups(&[core("+0x111"), core("+0x222")]), [0, 1]);
}

#[test]
fn a_rust_panic_without_a_backtrace_joins_the_one_on_its_line() {
    let text = "called `Option::unwrap()` on a `None` value";
    let full =
        said(at_line(crash("rust", "panic", "till::undo at ./src/cart.rs; till::run"), 17), text);
    let short = |line| {
        let frames = vec![crash::Frame {
            file: Some("src/cart.rs".into()),
            line: Some(line),
            ..Default::default()
        }];
        Crash { frames, ..full.clone() }
    };
    assert_eq!(groups(&[full.clone(), short(17), short(40)]), [0, 0, 2]);
}

#[test]
fn a_slip_is_one_bug_for_every_caller_unless_a_helper_makes_it() {
    let thrown = |class: &str, top: &str, caller: &str| {
        crash("java", class, &format!("{top}; a.Desk.{caller}; a.Desk.main"))
    };
    let are_one =
        |class, top| groups(&[thrown(class, top, "pay"), thrown(class, top, "leave")]) == [0, 0];
    assert!(are_one("NullPointerException", "a.Accounts.charge"));
    assert!(!are_one("NullPointerException", "a.Accounts.getName"));
    assert!(!are_one("NullPointerException", "a.TextUtil.shorten"));
    assert!(!are_one("IllegalArgumentException", "a.Accounts.charge"));
    assert!(!are_one("NullPointerException", "text.argument"));
    assert!(!are_one("IOException", "a.Accounts.charge"));
}

#[test]
fn a_name_in_a_message_neither_splits_a_bug_nor_titles_it() {
    let logged =
        |message: &str| said(crash("java", "java.lang.IllegalStateException", ""), message);
    for tenant in ["acme", "wayne", "Stark Industries"] {
        let expected = "IllegalStateException | quota exceeded for tenant _ | no stack";
        assert_eq!(signature(&logged(&format!("quota exceeded for tenant {tenant}"))), expected);
    }
    let own = Crash { customer: Some("Acme Corp".into()), ..logged("acme is over quota") };
    assert_eq!(signature(&own), "IllegalStateException | _ is over quota | no stack");
    let reach =
        ["kafka", "redis", "vault"].map(|it| said(logged(""), &format!("cannot reach {it}")));
    assert_eq!(groups(&reach), [0, 1, 0]);
    let title = fingerprint(&reach[2]).better_title(&signature(&reach[0]));
    assert_eq!(title.unwrap(), "IllegalStateException | cannot reach _ | no stack");
    let verbs =
        ["open", "read", "write"].map(|it| said(logged(""), &format!("cannot {it} the file")));
    assert_eq!(groups(&verbs), [0, 1, 2]);
}

#[test]
fn callers_alone_make_no_suggestion() {
    let callers = "shop::Till::scan; shop::Till::serve; shop::run; shop::boot; main";
    let mut index = Index::default();
    place(&mut index, &[segv(&format!("storage::Table::at; {callers}"))]);
    let features = fingerprint(&segv(&format!("shop::Cart::add; {callers}"))).features;
    assert_eq!(index.similar(&features, 9), []);
}

#[test]
fn two_asserts_of_python_or_java_in_one_function_are_two_bugs() {
    let python = |expression: &str, message| Crash {
        annotations: [(crash::Assertion::ANNOTATION.into(), expression.into())].into(),
        ..said(crash("python", "AssertionError", "check at a.py; load at a.py"), message)
    };
    let java =
        |message| said(crash("java", "java.lang.AssertionError", "a.B.check; a.B.load"), message);
    let crashes = [
        python("rate > 0", "acme"),
        python("rate > 0", "wayne"),
        python("rate < 9", "acme"),
        java("no rate for tenant acme"),
        java("no rate for tenant wayne"),
        java("rate 12 is too high"),
    ];
    assert_eq!(groups(&crashes), [0, 0, 2, 3, 3, 5]);
    assert_eq!(signature(&crashes[0]), "AssertionError rate > 0 | a.check | a.load");
}

#[test]
fn an_assertion_that_many_could_fail_names_its_program_or_its_caller() {
    let in_file =
        |file| said(aborted("parse; main"), &format!("{file}:3: parse: Assertion `p' failed."));
    assert_eq!(signature(&in_file("src/backup.c")), "assertion p | parse | in backup");
    assert_eq!(
        groups(&[aborted("till!parse; main"), in_file("backup.c"), in_file("feed.c")]),
        [0, 1, 2]
    );

    let message = "buf.h:3: char Buf::at(int): Assertion `i < n' failed.";
    let from = |caller| said(aborted(&format!("Buf::at; {caller}")), message);
    let log = said(crash("abort", "SIGABRT", ""), message);
    assert_eq!(groups(&[from("a::head"), log.clone(), from("a::tail")]), [0, 0, 2]);
    assert!(matches!(Footing::of(&log, &Rules::default()), Footing::Weak { .. }));
}

#[test]
fn panics_without_their_text_go_by_their_lines() {
    let core =
        |line| at_line(aborted("core::panicking::panic; a::Site::diff at site.rs; a::run"), line);
    assert_eq!(signature(&core(7)), "panic at site.rs:7 | a::Site::diff | a::run");
    assert_eq!(groups(&[said(core(7), "no such page"), core(9), core(7)]), [0, 1, 0]);
}
