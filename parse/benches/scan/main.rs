//! The cost of reading a 1 GiB log with a few crashes, and of hostile logs at two sizes.
//!
//! Run with `cargo bench -p parse`. It fails below 200 MB/s, above 100 MiB of heap, or if ten times
//! a hostile log costs more than twenty times as much.

mod meter;

use std::process::ExitCode;
use std::sync::LazyLock;

use meter::{Cost, measure};
use parse::{Limits, read_log};

const TRACE: &str =
    "java.lang.Error: x\n\tat a.Cart.add(Cart.java:3)\n\tat a.Till.main(Till.java:9)\n";
const CRASHES: usize = 8;

/// A name, how the log opens, and what it then repeats.
const HOSTILE: &[(&str, &str, &str)] = &[
    ("one line of text", "", "word "),
    ("one line of brackets", "#0  0x00401234 in f", "(<"),
    ("one line of frames", "java.lang.Error: x", " at a.Cart.add(Cart.java:3)"),
    ("one record of frames", "Mar  1 10:00:00 host till[7]: x", "#012#011at a.B.c(B.java:3)"),
    ("empty lines", TRACE, "\n"),
    ("endless Java frames", TRACE, "\tat a.Cart.add(Cart.java:3)\n"),
    ("endless causes", TRACE, "Caused by: a.BadException\n\tat a.B.c(B.java:1)\n\t... 2 more\n"),
    ("endless Python frames", "", "  File \"a.py\", line 1, in f\n    f()\n"),
    ("endless goroutines", "panic: x\n", "goroutine 7 [select]:\nmain.f()\n\t/a.go:1 +0x1\n"),
    ("endless gdb threads", "", "Thread 2 (LWP 3):\n#0  0x00401234 in f () at a.c:1\n"),
    ("many crashes", "", TRACE),
];

fn main() -> ExitCode {
    let limits = Limits { crashes: usize::MAX, folded_lines: usize::MAX, ..Limits::default() };
    let read = |log: &str| measure(|| read_log(log.as_bytes(), &limits).map(|all| all.len()));

    let log = service_log(1 << 30);
    let (crashes, Cost { wall_seconds, cpu_seconds, heap_mib }) = read(&log);
    let megabytes = log.len() as f64 / 1e6;
    println!(
        "1 GiB: {:.0} MB/s of processor time, {:.0} MB/s by the clock, {heap_mib:.1} MiB of heap",
        megabytes / cpu_seconds,
        megabytes / wall_seconds,
    );
    let mut passes = crashes.is_ok_and(|count| count == CRASHES)
        && megabytes / cpu_seconds >= 200.0
        && heap_mib < 100.0;
    drop(log);

    println!("{:24}{:>22}{:>22}", "", "1 MB", "10 MB");
    for (name, opening, unit) in HOSTILE {
        let [small, large] = [1_000_000, 10_000_000].map(|bytes| {
            let (crashes, cost) = read(&(opening.to_string() + &unit.repeat(bytes / unit.len())));
            passes &= crashes.is_ok();
            cost
        });
        let show = |cost: &Cost| format!("{:8.2} s {:7.1} MiB", cost.cpu_seconds, cost.heap_mib);
        println!("{name:24}{}{}", show(&small), show(&large));
        passes &= large.cpu_seconds <= 20.0 * small.cpu_seconds.max(0.01)
            && large.heap_mib <= 20.0 * small.heap_mib.max(1.0);
    }
    if passes { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Records in several common layouts, with errors and source lines that are no traces.
fn service_log(bytes: usize) -> String {
    let mut log = String::with_capacity(bytes + 1000);
    let (mut count, mut crashes) = (0_usize, 0);
    while log.len() < bytes {
        count += 1;
        let time = format!("10:{:02}:{:02}.{:03}", count / 60 % 60, count % 60, count % 997);
        let id = count.wrapping_mul(0x9e37_79b9) % 0xffff_ffff;
        log += &match count % 8 {
            0 => format!("2026-03-01 {time} INFO [pool-{}] a.shop.Till - scanned {id}\n", id % 8),
            1 => format!("Mar  1 {time} host till[71]: GET /cart/{id:x}?page=2 200 in 12 ms\n"),
            2 => {
                format!("{{\"ts\":\"{time}\",\"caller\":\"cart.go:41\",\"msg\":\"saved {id}\"}}\n")
            }
            3 => format!("E0301 {time} 71 cart.cc:4] Error: no stock at Zürich (0x{id:08x})\n"),
            4 => format!("2026-03-01 {time} DEBUG a.shop.Cart.add(Cart.java:17) - {}\n", words(id)),
            5 => format!("2026-03-01T{time}Z info [routes/cart.js:12] {}\n", words(id)),
            6 => {
                let request = format!("{id:08x}-{:04x}-{:016x}", id % 65_521, id.wrapping_mul(id));
                format!("{time} INFO [exec-{}] c.e.Till - {} id={request}\n", id % 50, words(id))
            }
            _ => format!("2026-03-01T{time}Z WARN retry {id} after java.net.ConnectException\n"),
        };
        if log.len() > bytes / CRASHES * crashes + bytes / CRASHES / 2 {
            log += TRACE;
            crashes += 1;
        }
    }
    log
}

/// Text that differs from line to line, which is what makes a search's automaton grow.
fn words(seed: usize) -> String {
    static KNOWN: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let known = "at in a Cart Exception Stack goroutine Thread module 0x1f File: cafe Zürich \
            订单 (3) a.b: failed, Process [ok] #x";
        known.split(' ').collect()
    });
    let word = |place: u32| KNOWN[seed / KNOWN.len().pow(place) % KNOWN.len()];
    Vec::from_iter((0..6).map(word)).join(" ")
}
