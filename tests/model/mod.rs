//! Random sequences of operations on the real server, compared with a simple model.
//!
//! `MODEL_SEED` is the first seed, and `MODEL_SEQUENCES` the number of seeds from there on. To add an
//! operation, give it a variant in `operation.rs`, and an arm each in `Model::apply` and
//! `Driver::perform`. The model works out by itself what the operation may run beside.

mod compare;
mod driver;
mod files;
mod operation;
mod plan;
mod state;

use driver::Driver;
use fastrand::Rng;
use plan::Step;
use state::Model;

use crate::harness::Install;

const FIRST_SEED: u64 = 1;
const SEQUENCES: u64 = 4;
/// Each takes several times as long there.
const SEQUENCES_ON_ENGINES: u64 = 2;
const STEPS: usize = 40;
/// A comparison waits for the pipeline, and most steps should meet it at work.
const STEPS_PER_COMPARISON: usize = 10;

/// The steps so far, which are printed if the test fails.
struct Sequence {
    seed: u64,
    steps: Vec<String>,
}

impl Drop for Sequence {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- MODEL_SEED={} failed in the last of these steps", self.seed);
            (1..).zip(&self.steps).for_each(|(number, step)| eprintln!("{number:3}  {step}"));
        }
    }
}

fn run(seed: u64) {
    let mut sequence = Sequence { seed, steps: Vec::new() };
    let (mut rng, mut model, driver) = (Rng::with_seed(seed), Model::default(), Driver::start());
    for number in 1..=STEPS {
        let step = Step::draw(&mut rng, &mut model);
        sequence.steps.push(step.to_string());
        driver.run(&step);
        if number % STEPS_PER_COMPARISON == 0 || number == STEPS {
            compare::assert_agreement(&driver, &model);
        }
    }
}

#[test]
fn the_server_agrees_with_the_model() {
    let number = |name: &str| {
        let text = std::env::var(name).ok()?;
        Some(text.parse::<u64>().unwrap_or_else(|_| panic!("{name} is not a number")))
    };
    let seed = number("MODEL_SEED");
    let usual = if Install::is_on_engines() { SEQUENCES_ON_ENGINES } else { SEQUENCES };
    let sequences = number("MODEL_SEQUENCES").unwrap_or(if seed.is_some() { 1 } else { usual });
    assert!(sequences > 0, "MODEL_SEQUENCES is 0");
    (seed.unwrap_or(FIRST_SEED)..).take(sequences as usize).for_each(run);
}
