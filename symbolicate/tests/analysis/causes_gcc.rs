//! The causes of crashes that g++ builds here at `-O2`, and what gdb says of the same cores.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use crash::{Address, Crash, Failure, Kind};
use tempfile::TempDir;

use crate::causes::{cause, summary};
use crate::support::{Bench, fixture};

/// A program of `fixtures/causes`, built in a folder of its own.
pub struct Program(pub Bench);

impl Program {
    pub fn build(compiler: &str, source: &str, options: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let binary = folder.path().join("program");
        let mut build = Command::new(compiler);
        run(build.args(options).arg(fixture("causes").join(source)).arg("-o").arg(&binary));
        Self(Bench::in_folder(folder, &[binary]))
    }

    fn ledger() -> Self {
        Self::build("g++", "ledger.cpp", &["-O2", "-g", "-fstack-protector-strong"])
    }

    pub fn gdb(&self, commands: &[String]) -> String {
        let mut gdb = Command::new("gdb");
        gdb.current_dir(self.0.folder.path()).args(["-nx", "-batch", "-readnever", "program"]);
        run(gdb.args(commands.iter().flat_map(|command| ["-ex", command])))
    }

    /// The core of each run at its last signal. gdb writes them, whatever the kernel is set to do.
    pub fn crashes<const N: usize>(&self, arguments: [&str; N]) -> [Crash; N] {
        let names = arguments.map(|arguments| arguments.split(' ').next().unwrap());
        let commands = arguments.iter().zip(names).flat_map(|(arguments, name)| {
            let is_handled = name.starts_with("handler") || name == "told-to-stop";
            let resume = is_handled.then(|| "continue".to_owned());
            [format!("run {arguments}")].into_iter().chain(resume).chain([format!("gcore {name}")])
        });
        self.gdb(&commands.collect::<Vec<_>>());
        names.map(|name| self.0.crash(&std::fs::read(self.0.folder.path().join(name)).unwrap()))
    }
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn messages_and_registers_are_those_that_gdb_prints() {
    let program = Program::ledger();
    let long = format!("assert {}", "--lane=2 ".repeat(20).trim_end());
    let names = ["assert", "free-twice", "smash", "null-write"];
    let crashes = program.crashes([&long, names[1], names[2], names[3]]);
    for (name, crash) in names.into_iter().zip(&crashes) {
        let message = r#"printf "said %s", *(char **) &__abort_msg + 4"#;
        let message = (name != "null-write").then_some(message);
        let commands =
            [&*format!("core {name}"), "info registers", "info inferiors"].map(String::from);
        let said = program.gdb(&[&commands[..], message.map(String::from).as_slice()].concat());
        let register = |line: &str| {
            let mut words = line.split_whitespace();
            let name = words.next().filter(|name| name.starts_with('r') && name.len() < 4)?;
            Some((name.to_owned(), words.next()?.parse().ok()?))
        };
        let registers: BTreeMap<String, Address> = said.lines().filter_map(register).collect();
        assert_eq!((registers.len(), &crash.registers), (17, &registers), "{name}");
        let message = said.lines().find_map(|line| line.strip_prefix("said "));
        assert_eq!(crash.message.as_deref(), message, "{name}");
        assert!(said.contains(&format!("process {} ", crash.pid.unwrap())), "{said}");
        assert_eq!(crash.kind, Some(Kind::Crash));
    }
    let [assert, ..] = &crashes;
    let (path, arguments) = assert.command.as_deref().unwrap().split_once(' ').unwrap();
    assert_eq!((Path::new(path).file_name().unwrap(), arguments), ("program".as_ref(), &*long));
    let expected = r#"The assertion `count > 0 && "nothing to book"` failed in shop::check"#;
    assert_eq!(summary(assert), expected);
    use Failure::*;
    let causes = [Assertion, HeapCorruption, BufferOverflow, NullPointer].map(Some);
    assert_eq!(crashes.each_ref().map(cause), causes);
}

#[test]
fn an_uncaught_exception_has_its_type_and_text_without_the_runtimes_files() {
    let expected = [
        ("standard", "std::runtime_error", "no such account"),
        ("derived", "shop::OutOfStock", "no item 17"),
        ("custom", "shop::Declined", "the card has run out of credit"),
        ("second-base", "shop::Closed", "the till is closed"),
        ("number", "int", "42"),
        ("literal", "char const*", "out of paper"),
        ("rethrow", "shop::OutOfStock", "no item 17"),
        ("library", "std::out_of_range", "vector::_M_range_check"),
    ];
    let program = Program::ledger();
    for (crash, (name, kind, text)) in program.crashes(expected.map(|it| it.0)).iter().zip(expected)
    {
        assert_eq!(crash.exception.as_deref(), Some(kind), "{name}");
        assert!(crash.message.as_ref().unwrap().starts_with(text), "{:?}", crash.message);
        let function = name.replace('-', "_");
        let verb = if name == "rethrow" { "rethrown" } else { "thrown" };
        assert_eq!(summary(crash), format!("{kind} was {verb} in shop::{function} and not caught"));
    }
    let [exhausted, caught, ended] =
        program.crashes(["exhaust", "abort-in-catch", "terminate-later"]);
    assert_eq!(cause(&exhausted), Some(Failure::OutOfMemory));
    for crash in [caught, ended] {
        assert_eq!((cause(&crash), crash.exception, crash.message), (None, None, None));
    }
}

#[test]
fn a_fault_is_explained_by_its_instruction() {
    use Failure::*;
    let expected = [
        ("null-write", Some(NullPointer), "shop::null_write wrote through a null pointer"),
        ("null-call", Some(NullPointer), "shop::wild_call called a null pointer"),
        ("wild-read", Some(WildPointer), "shop::wild_read read through a wild pointer"),
        ("wild-call", Some(WildPointer), "shop::wild_call called a wild pointer"),
        ("freed", Some(UseAfterFree), "shop::wild_read read through a pointer from freed memory"),
        ("recurse", Some(StackOverflow), "The stack overflowed in shop::recurse"),
        ("divide", Some(DivideByZero), "A number was divided by zero in shop::divide"),
        ("divide-lowest", None, "A division overflowed"),
        ("trap", Some(IllegalInstruction), "A trap instruction was reached in shop::trap"),
    ];
    let crashes = Program::ledger().crashes(expected.map(|it| it.0));
    for (crash, (name, failure, start)) in crashes.iter().zip(expected) {
        assert!(summary(crash).starts_with(start), "{name}: {:?}", crash.diagnosis);
        assert_eq!(cause(crash), failure, "{name}");
    }
    let [_, _, _, wild_call, .., trap] = &crashes;
    assert_eq!(wild_call.fault_address, Some(Address(0x4141_4141_4141_4141)));
    assert_eq!(wild_call.recorded_fault_address(), Some(Address(0)));
    assert_eq!(trap.instruction.as_deref(), Some("ud2"));
}

#[test]
fn only_a_fault_shows_through_a_handler() {
    let [direct, aborts, raises, stopped] = Program::ledger().crashes([
        "null-write",
        "handler-aborts",
        "handler-raises",
        "told-to-stop",
    ]);
    for crash in [aborts, raises] {
        assert_eq!((&crash.reason, crash.fault_address), (&direct.reason, Some(Address(8))));
        assert_eq!((summary(&crash), &crash.instruction), (summary(&direct), &direct.instruction));
        let in_page = |crash: &Crash| crash.registers["rip"].0 % 4096;
        assert_eq!(in_page(&crash), in_page(&direct));
        assert!(crash.recorded_reason().unwrap().ends_with("SI_TKILL"));
    }
    assert_eq!((cause(&stopped), stopped.reason.as_deref()), (None, Some("SIGABRT / SI_TKILL")));
}

#[test]
fn a_rust_panic_has_its_text() {
    let program = Program::build("rustc", "panics.rs", &["-O", "-g", "-Cpanic=abort"]);
    let crashes = program.crashes(["literal", "formatted", "unwrap", "divide"]);
    let texts = [
        "the ledger is closed",
        "no item 17",
        "called `Option::unwrap()` on a `None` value",
        "attempt to divide by zero",
    ];
    assert_eq!(crashes.each_ref().map(|crash| crash.message.as_deref()), texts.map(Some));
    assert_eq!(summary(&crashes[1]), "The program panicked in panics::book");
    assert_eq!(cause(&crashes[3]), Some(Failure::DivideByZero));
}

#[test]
fn a_message_that_is_kept_as_bionic_keeps_it_is_found() {
    let [crash] = Program::ledger().crashes(["as-bionic"]);
    assert_eq!(crash.message.as_deref(), Some("no till is open"));
}

#[test]
fn an_unoptimized_program_at_a_fixed_address_gives_the_same_exceptions() {
    let program = Program::build("g++", "ledger.cpp", &["-O0", "-fno-pie", "-no-pie"]);
    let crashes = program.crashes(["derived", "custom", "abort-in-catch"]);
    let messages = [Some("no item 17"), Some("the card has run out of credit"), None];
    assert_eq!(crashes.each_ref().map(|crash| crash.message.as_deref()), messages);
}
