//! Crashes whose top frame or last signal would give a wrong diagnosis.

use crash::{Address, Crash, Failure, Kind};

use crate::causes::{cause, summary};
use crate::causes_gcc::Program;
use crate::support::{Bench, read};

fn endings() -> Program {
    Program::build("g++", "endings.cpp", &["-std=c++17", "-O1", "-g"])
}

#[test]
fn a_fault_shows_after_its_handler_has_returned() {
    let [direct, raises, kills, apart, divides, sent] = endings().crashes([
        "store",
        "handler-raises",
        "handler-kills",
        "handler-apart",
        "handler-divides",
        "handler-no-fault",
    ]);
    for crash in [raises, kills, apart] {
        assert_eq!((&crash.reason, crash.fault_address), (&direct.reason, Some(Address(0))));
        assert_eq!(summary(&crash), "store wrote through a null pointer");
        assert_eq!(crash.instruction, direct.instruction);
        assert_ne!(crash.recorded_reason(), crash.reason.as_deref());
    }
    assert_eq!(summary(&divides), "A number was divided by zero in share");
    assert_eq!((cause(&sent), sent.fault_address), (None, None));
}

#[test]
fn a_signal_is_not_blamed_on_the_code_that_it_interrupted() {
    let program = endings();
    let [asserts, killed] = program.crashes(["handler-asserts", "killed"]);
    assert_eq!(summary(&asserts), "The assertion `number == 0` failed in reload");
    let said = program.gdb(&["core handler-asserts", "print/x $rsp"].map(String::from));
    assert!(said.trim_end().ends_with(&asserts.registers["rsp"].to_string()), "{said}");
    let sent = "Another process sent SIGFPE to the program while it was in idle";
    assert_eq!((cause(&killed), summary(&killed)), (None, sent));
}

#[test]
fn an_exception_is_told_only_as_far_as_it_is_known() {
    let program = endings();
    let crashes = program.crashes(["refuse", "complain", "retry", "pure"]);
    let expected = [
        "Refused was thrown in refuse and not caught",
        "std::string was thrown in complain and not caught",
        "std::string was rethrown in retry and not caught",
        "A pure virtual function was called in Printer::start",
    ];
    assert_eq!(crashes.each_ref().map(summary), expected);
    assert_eq!(crashes[0].message, None);
    assert!(crashes[0].notes.iter().any(|note| note.contains("what() could not be followed")));
    // Which function it had reached depends on the compiler's version.
    let [commit] = program.crashes(["commit"]);
    assert!(summary(&commit).starts_with("std::string ended the program in "), "{commit:?}");
}

fn go(name: &str) -> Crash {
    Bench::with_files(&[&read("causes/panics.zst")]).crash(&read(&format!("causes/{name}.zst")))
}

#[test]
fn go_s_deadlock_is_a_hang_and_a_second_panic_has_its_own_place() {
    let asleep = go("go-asleep.core");
    assert_eq!((asleep.kind, cause(&asleep)), (Some(Kind::Hang), Some(Failure::Deadlock)));
    assert!(summary(&asleep).ends_with("none is left to wake another"));
    let again = go("go-again.core");
    assert_eq!(again.message.as_deref(), Some("the drawer is stuck"));
    assert_eq!(summary(&again), "The program panicked in main.closeDrawer");
}
