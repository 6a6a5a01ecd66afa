//! Measures the time, processor time and heap that a call takes.

// Only an allocator can count the heap, and the trait for one is unsafe.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

pub struct Cost {
    pub wall_seconds: f64,
    /// Unlike the wall clock, it does not count the time given to other programs.
    pub cpu_seconds: f64,
    pub heap_mib: f64,
}

pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Cost) {
    let held = HELD.load(Relaxed);
    PEAK.store(held, Relaxed);
    let (start, cpu_start) = (Instant::now(), cpu_seconds());
    let result = work();
    let wall_seconds = start.elapsed().as_secs_f64();
    let cpu_seconds = cpu_seconds().zip(cpu_start).map_or(wall_seconds, |(end, start)| end - start);
    let heap_mib = (PEAK.load(Relaxed) - held) as f64 / f64::from(1 << 20);
    (result, Cost { wall_seconds, cpu_seconds, heap_mib })
}

/// Only Linux has this file.
fn cpu_seconds() -> Option<f64> {
    let counters = std::fs::read_to_string("/proc/self/schedstat").ok()?;
    Some(counters.split(' ').next()?.parse::<f64>().ok()? / 1e9)
}
