//! The time of a crash whose report does not give one, or gives one that cannot be.

use crash::identity::{Circumstances, Evidence, is_possible_time};
use crash::{Crash, base_name};
use jiff::Timestamp;

/// Takes what systemd-coredump says in a file's name: `core.COMM.UID.BOOTID.PID.USEC[.zst]`.
pub fn read_core_name(path: &str, crash: &mut Crash, known: &mut Circumstances) {
    if let Some((pid, at)) = core_name(base_name(path)) {
        crash.crashed_at = crash.crashed_at.or(Some(at));
        // In a container this differs from the id in the core, and is the one that the host logs.
        known.ids.push(pid);
    }
}

fn core_name(name: &str) -> Option<(u64, Timestamp)> {
    let parts: Vec<&str> = name.strip_prefix("core.")?.split('.').collect();
    parts.windows(4).skip(1).find_map(|fields| {
        let [user, boot, pid, time] = *fields else { return None };
        user.parse::<u32>().ok()?;
        u128::from_str_radix(boot, 16).ok().filter(|_| boot.len() == 32)?;
        // A browser adds ` (1)` to a second download.
        let microseconds: i128 = time.split(' ').next()?.parse().ok()?;
        // Some versions of systemd multiply by a million twice.
        let microseconds =
            microseconds / if microseconds > 10_i128.pow(20) { 1_000_000 } else { 1 };
        Some((pid.parse().ok()?, Timestamp::from_microsecond(microseconds.try_into().ok()?).ok()?))
    })
}

pub fn drop_impossible(crash: &mut Crash, evidence: &mut Evidence, now: Timestamp) {
    if let Some(at) = crash.crashed_at.take_if(|at| !is_possible_time(*at, now)) {
        crash.notes.push(format!("The time of the crash is given as {at}, which cannot be."));
        evidence.drop_time();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_names_that_systemd_gives() {
        let boot = "0123456789abcdef0123456789abcdef";
        let read = |name: &str| core_name(name).map(|(pid, at)| (pid, at.as_second()));
        for end in ["", ".zst", " (1).lz4", "000000.xz"] {
            let name = format!("core.python3.11.1000.{boot}.4711.1700000000000000{end}");
            assert_eq!(read(&name), Some((4711, 1_700_000_000)), "{name}");
        }
        assert_eq!(read("core.4711"), None);
        assert_eq!(read("core.till.0.boot.4711.1700000000000000"), None);
    }
}
