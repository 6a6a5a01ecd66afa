//! Minidump records as unusual writers fill them in.

use crate::builder::{APP, Cpu, Dump, LIB, Os, STACK, Stream, edit, place_of, u32s};
use crate::support::Bench;

/// Offsets in a list of one thread, and in an exception record.
const TEB: usize = 20;
const STACK_START: usize = 28;
const THREAD_CONTEXT: usize = 44;
const CODE: usize = 8;
const ADDRESS: usize = 24;
const PARAMETERS: usize = 40;
const EXCEPTION_CONTEXT: usize = 160;

/// The processor, then each frame as `module+offset`.
fn frames(bytes: &[u8]) -> String {
    let crash = Bench::with(&[]).crash(bytes);
    let frames = crash.frames.iter().map(|frame| {
        format!(" {}+{:x}", frame.module.as_deref().unwrap(), frame.offset.unwrap().0)
    });
    crash.cpu.clone().unwrap() + &frames.collect::<String>()
}

#[test]
fn a_signal_on_apple_systems_is_named() {
    for (os, code, parameters, reason) in [
        (Os::Mac, [0, 0], [10, 0, 6 << 24], Some("EXC_CRASH / SIGABRT")),
        (Os::Mac, [1, 1], [10, 0, 11 << 24], Some("EXC_BAD_ACCESS / KERN_INVALID_ADDRESS")),
        (Os::Ios, [0x1_0003, 13], [0; 3], Some("EXC_SOFT_SIGNAL / SIGPIPE")),
        (Os::Windows, [0, 0], [0; 3], None),
    ] {
        let mut bytes = Dump::new(os, Cpu::Arm64, APP + 0x1010, &[0]).bytes();
        edit(&mut bytes, Stream::Exception, CODE, &u32s(&code));
        edit(&mut bytes, Stream::Exception, PARAMETERS, &u32s(&parameters));
        assert_eq!(Bench::with(&[]).crash(&bytes).reason.as_deref(), reason);
    }
}

#[test]
fn the_form_of_the_context_outweighs_the_declared_processor() {
    for (cpu, declared, name) in [
        (Cpu::X86, Cpu::X64, "x86"),
        (Cpu::X64, Cpu::X86, "x86_64"),
        (Cpu::X64, Cpu::Arm64, "x86_64"),
        (Cpu::Arm, Cpu::Arm64, "arm"),
    ] {
        let mut bytes = Dump::new(Os::Windows, cpu, APP + 0x1010, &[0]).bytes();
        edit(&mut bytes, Stream::System, 0, &[declared as u8]);
        assert_eq!(frames(&bytes), format!("{name} app+1010"));
    }
}

#[test]
fn the_older_arm64_context_is_read() {
    let mut bytes = Dump::new(Os::Ios, Cpu::Arm64, APP + 0x1010, &[0]).bytes();
    edit(&mut bytes, Stream::System, 0, &[0x03, 0x80]);
    let context = place_of(&bytes, Stream::Threads, THREAD_CONTEXT);
    bytes[context..][..4].copy_from_slice(&u32s(&[0x8000_0006]));
    assert_eq!(frames(&bytes), "arm64 app+1010");
}

#[test]
fn a_32_bit_process_dumped_by_a_64_bit_tool_shows_its_own_stack() {
    // The stack's memory also holds the thread's slot, and the registers that it points to.
    let mut stack = vec![0; 100];
    stack[0] = STACK + 20;
    stack[3 + 184 / 8] = APP + 0x1010;
    stack[3 + 196 / 8] = (STACK + 792) << 32;
    stack[99] = (APP + 0x2014) << 32;
    let dump = Dump::new(Os::Windows, Cpu::X64, LIB + 0x1234, &stack);
    let dump = Dump { has_exception: false, library: "wow64.dll", ..dump };

    let mut waiting = dump.bytes();
    assert!(frames(&waiting).starts_with("x86_64 wow64.dll+1234"));
    edit(&mut waiting, Stream::Threads, TEB, &(STACK - 0x1488).to_le_bytes());
    assert_eq!(frames(&waiting), "x86 app+1010 app+2014");

    let mut running = Dump { pc: APP + 0x1020, sp: STACK + 792, ..dump }.bytes();
    let context = place_of(&running, Stream::Threads, THREAD_CONTEXT);
    running[context + 56] = 0x23;
    assert_eq!(frames(&running), "x86 app+1020 app+2014");
}

#[test]
fn addresses_above_2_gib_lose_their_extended_sign() {
    let dump = Dump::new(Os::Windows, Cpu::X86, 0x9000_1010, &[0, LIB + 0x2014]);
    let mut bytes = Dump { sp: 0xf000_0000, ..dump }.bytes();
    edit(&mut bytes, Stream::Modules, 4, &u32s(&[0x9000_0000, u32::MAX]));
    edit(&mut bytes, Stream::Threads, STACK_START, &u32s(&[0xf000_0000, u32::MAX]));
    assert_eq!(frames(&bytes), "x86 app+1010 lib+2014");
}

#[test]
fn without_registers_the_exception_gives_the_top_frame() {
    let mut bytes = Dump::new(Os::Windows, Cpu::X64, 0, &[0]).bytes();
    edit(&mut bytes, Stream::Threads, THREAD_CONTEXT, &[0; 8]);
    edit(&mut bytes, Stream::Exception, EXCEPTION_CONTEXT, &[0; 8]);
    edit(&mut bytes, Stream::Exception, ADDRESS, &(APP + 0x1010).to_le_bytes());
    assert_eq!(frames(&bytes), "x86_64 app+1010");
}

#[test]
fn a_name_that_is_not_unicode_and_a_wrong_count_cost_no_module() {
    let dump = Dump::new(Os::Windows, Cpu::X64, 0x90_1234, &[APP + 0x2014]);
    let mut bytes = Dump { unloaded_at: Some(0x90_0000), ..dump }.bytes();
    edit(&mut bytes, Stream::Unloaded, 8, &u32s(&[2]));
    let name = place_of(&bytes, Stream::Modules, 20);
    bytes[name + 5] = 0xd8;
    assert_eq!(frames(&bytes), "x86_64 plugin.dll+1234 \u{fffd}pp+2014");
}

#[test]
fn a_function_table_of_endless_prologues_is_passed_over() {
    let mut image = vec![0; 0x1000];
    let mut put = |at: usize, bytes: &[u8]| image[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, b"MZ");
    put(160, &u32s(&[0x200, 12]));
    put(0x200, &u32s(&[0x1000, 0x1100, 0x300]));
    put(0x300, &[1, 0, 200, 0]);
    put(0x304, &[1, 2].repeat(200));
    let dump = Dump::new(Os::Windows, Cpu::X64, APP + 0x1010, &[LIB + 0x2014; 256]);
    let crash = Bench::with(&[]).crash(&Dump { image: Some(image), ..dump }.bytes());
    assert_eq!(crash.frames[1].trust, Some(crash::Trust::Scan));
}
