//! CPU time and heap of servers and their worker processes, from `/proc`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::harness::Server;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(100);
const TICKS_PER_SECOND: f64 = 100.0;

pub struct Usage {
    cpu_before: Vec<(u32, f64)>,
    stop: mpsc::Sender<()>,
    peak_heap: JoinHandle<u64>,
}

impl Usage {
    pub fn watch(servers: &[Server]) -> Self {
        let pids: Vec<_> = servers.iter().map(Server::pid).collect();
        let cpu_before = pids.iter().map(|&pid| (pid, cpu_seconds(pid))).collect();
        let (stop, stopped) = mpsc::channel();
        let peak_heap = std::thread::spawn(move || {
            let mut peak = 0;
            while stopped.recv_timeout(SAMPLE_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                peak = peak.max(pids.iter().flat_map(|&pid| family(pid)).filter_map(heap).sum());
            }
            peak
        });
        Self { cpu_before, stop, peak_heap }
    }

    /// Gives each server's CPU seconds, and the most anonymous memory that all held at once.
    pub fn finish(self) -> (Vec<f64>, u64) {
        drop(self.stop);
        let cpu = self.cpu_before.iter().map(|&(pid, before)| cpu_seconds(pid) - before);
        (cpu.collect(), self.peak_heap.join().unwrap())
    }
}

/// A process and its children.
fn family(pid: u32) -> Vec<u32> {
    let processes = std::fs::read_dir("/proc").unwrap();
    let pids = processes.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(|&it| it == pid || stat(it, 1) == Some(pid.into())).collect()
}

/// A number in `/proc/PID/stat`, counting from the field after the name.
fn stat(pid: u32, field: usize) -> Option<u64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.split(' ').nth(field)?.parse().ok()
}

fn cpu_seconds(pid: u32) -> f64 {
    let user_and_system = |pid| (11..=14).filter_map(move |field| stat(pid, field));
    family(pid).into_iter().flat_map(user_and_system).sum::<u64>() as f64 / TICKS_PER_SECOND
}

fn heap(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? << 10)
}
