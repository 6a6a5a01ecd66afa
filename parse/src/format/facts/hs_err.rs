//! The JVM and its machine, from HotSpot's fatal error log.

use crash::Crash;

use super::{keep, keep_labelled, labelled, registers, tidy};
use crate::format::lines;
use crate::line::Line;
use crate::pattern::pattern;

const LABELS: &[(&str, &str)] = &[
    ("JRE version:", "JRE version"),
    ("Java VM:", "JVM"),
    ("vm_info:", "JVM"),
    ("jvm_args:", "JVM flags"),
    ("java_command:", "Java command"),
    ("Host:", "Host"),
    ("siginfo:", "Signal"),
    ("VM state:", "VM state"),
    ("CodeCache:", "Code cache"),
    ("Heap Max Capacity:", "Heap limit"),
    ("uname:", "Kernel"),
    ("libc:", "C library"),
    ("OS uptime:", "System uptime"),
    ("load average:", "Load average"),
    ("rlimit", "Resource limits"),
    ("memory_limit_in_bytes:", "Container memory limit"),
    ("Core dump will be written.", "Core dump"),
];

pub fn hs_err(crash: &mut Crash, lines: &[Line]) {
    keep_labelled(crash, lines, LABELS);
    for (key, regex) in [
        ("Uptime", pattern!(r"elapsed time: ([\d.,]+ seconds.*)")),
        ("Memory", pattern!(r"^Memory: (.* page, .*)")),
        ("Memory", pattern!(r"^Memory: (.*)")),
        ("Processors", pattern!(r"^CPUs?: ?(total \d+|\d+ total.*)")),
        ("Thread state", pattern!(r"^Current thread .*\[(_thread_\w+)")),
        ("Free stack", pattern!(r"^Stack: .*free space=(\w+)")),
    ] {
        keep(crash, key, lines::first(regex, lines).map_or("", |value| value.str(1)));
    }
    let below = |heading: &str| {
        let start =
            lines.iter().position(|line| line.text == heading).map_or(lines.len(), |at| at + 1);
        &lines[start..]
    };
    // The heap's parts, without their addresses.
    let parts = below("Heap:").iter().take_while(|line| !line.text.is_empty()).take(12);
    let parts = parts
        .filter(|line| line.text.contains("used "))
        .filter_map(|line| line.text.split(" [").next());
    keep(crash, "Heap", &Vec::from_iter(parts).join("; "));
    let system = labelled(lines, "PRETTY_NAME=").or(labelled(lines, "DISTRIB_DESCRIPTION="));
    let system = system.or(labelled(lines, "OS:")).or(below("OS:").first().map(|line| &*line.text));
    keep(crash, "OS version", system.unwrap_or_default().trim_matches('"'));
    crash.command =
        labelled(lines, "Command Line:").or(labelled(lines, "java_command:")).and_then(tidy);
    crash.registers = registers::first(below("Registers:"));
}
