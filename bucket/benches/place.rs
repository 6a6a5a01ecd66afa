//! The cost of placing a new crash among 10,000 and among 100,000 buckets.
//!
//! Run with `cargo bench -p bucket`. It fails if the larger index costs more than twice as much.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use bucket::{Fingerprint, Index, Link, Rules, fingerprint};
use crash::{Address, Crash, Frame};

const FRAMES: usize = 40;
const QUERIES: usize = 2_000;
const ROUNDS: usize = 15;

/// Makes crashes of one large program. A few of its functions are in many stacks, and most in few.
struct Program(u64);

impl Program {
    /// Xorshift, from 0 to 1.
    fn random(&mut self) -> f64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0 as f64 / u64::MAX as f64
    }

    fn crash(&mut self) -> Crash {
        let frames = (0..FRAMES).map(|depth| {
            // Stacks have more in common the nearer they are to their start.
            let functions = 200_000.0 / (depth + 1) as f64;
            let n = functions.powf(self.random()) as u64;
            Frame {
                module: Some("till".into()),
                offset: Some(Address(0x1000 + n * 0x53 + depth as u64)),
                file: Some(format!("/src/till/part{}/class{}.cpp", n % 50, n / 8).into()),
                ..Frame::named(format!("part{}::Class{}::method{n}_{depth}", n % 50, n / 8))
            }
        });
        Crash { format: "minidump".into(), frames: frames.collect(), ..Crash::default() }
    }

    /// An index with that many buckets, and the time that it takes to build it again.
    fn index(&mut self, buckets: usize, rules: &Rules) -> (Index, Duration) {
        let (mut index, mut rows, mut opened) = (Index::default(), Vec::new(), 0);
        while opened < buckets {
            let found = fingerprint(&self.crash(), rules);
            let placement = index.place(&found);
            opened += usize::from(placement.link == Link::New);
            if placement.link != Link::Same {
                index.insert(found.key(), placement.bucket.clone(), &found.features);
                rows.push((found.key(), placement.bucket, found.features));
            }
        }
        let start = Instant::now();
        let mut rebuilt = Index::default();
        for (key, bucket, features) in rows {
            rebuilt.insert(key, bucket, &features);
        }
        (rebuilt, start.elapsed())
    }
}

/// Microseconds for each item.
fn time<T, R>(items: &[T], work: impl Fn(&T) -> R) -> f64 {
    let start = Instant::now();
    items.iter().for_each(|item| drop(black_box(work(item))));
    start.elapsed().as_secs_f64() * 1e6 / items.len() as f64
}

fn main() -> ExitCode {
    let rules = Rules::default();
    let mut program = Program(0x9e37_79b9_7f4a_7c15);
    let (small, _) = program.index(10_000, &rules);
    let (large, rebuild) = program.index(100_000, &rules);

    // The fastest round counts, since other work on the machine only ever adds time.
    let mut best = [f64::MAX; 3];
    for _ in 0..ROUNDS {
        let crashes: Vec<_> = (0..QUERIES).map(|_| program.crash()).collect();
        let mut new: Vec<Fingerprint> = crashes.iter().map(|c| fingerprint(c, &rules)).collect();
        new.retain(|found| small.get(&found.key()).or(large.get(&found.key())).is_none());
        let round = [
            time(&crashes, |crash| fingerprint(crash, &rules)),
            time(&new, |found| small.place(found)),
            time(&new, |found| large.place(found)),
        ];
        best = std::array::from_fn(|n| best[n].min(round[n]));
    }

    let [signing, in_small, in_large] = best;
    let ratio = (signing + in_large) / (signing + in_small);
    println!("fingerprint of {FRAMES} frames   {signing:.1} µs");
    println!("search of 10,000 buckets   {in_small:.1} µs");
    println!("search of 100,000 buckets  {in_large:.1} µs ({:.2} times)", in_large / in_small);
    println!("placing a crash, in all    {ratio:.2} times");
    println!("rebuilding 100,000 buckets {} ms", rebuild.as_millis());
    if ratio <= 2.0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
