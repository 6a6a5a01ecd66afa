//! Choosing the operations of a step. They run at once only if their order makes no difference.

use fastrand::Rng;

use super::operation::Operation;
use super::state::{Archived, Model, Outcome};

/// Operations that run at once, each with what it must report.
pub struct Step(pub Vec<(Operation, Outcome)>);

impl Step {
    /// Also moves the model past the step.
    pub fn draw(rng: &mut Rng, model: &mut Model) -> Self {
        let mut tries = rng.choice([1, 1, 2, 2, 3, 4]).unwrap();
        let (mut operations, mut end) = (Vec::new(), (model.clone(), Vec::new()));
        while operations.is_empty() || tries > 0 {
            tries -= 1;
            let Some(next) = Operation::draw(rng, model) else { continue };
            let longer = [&operations[..], &[next]].concat();
            if let Some(agreed) = in_every_order(model, &longer) {
                (operations, end) = (longer, agreed);
            }
        }
        *model = end.0;
        Self(operations.into_iter().zip(end.1).collect())
    }
}

/// The state and the outcomes that all orders agree on. Only archives may differ.
fn in_every_order(start: &Model, operations: &[Operation]) -> Option<(Model, Vec<Outcome>)> {
    // The server that is replaced would leave the others' work undone.
    let takes_over = |it: &&Operation| matches!(it, Operation::TakeOver(..));
    let is_work = |it: &&Operation| !matches!(it, Operation::Kill(_));
    if operations.iter().any(|it| takes_over(&it)) && operations.iter().filter(is_work).count() > 1
    {
        return None;
    }
    let mut agreed: Option<(Model, Vec<Outcome>)> = None;
    for order in orders(operations.len()) {
        let (mut model, mut outcomes) = (start.clone(), vec![Outcome::Done; operations.len()]);
        for place in order {
            outcomes[place] = model.apply(operations[place])?;
        }
        let (first, expected) = agreed.get_or_insert_with(|| (model.clone(), outcomes.clone()));
        if first.live != model.live || *expected != outcomes {
            return None;
        }
        for (archive, other) in first.archives.iter_mut().zip(model.archives) {
            if *archive != other {
                *archive = Archived::Unknown;
            }
        }
    }
    agreed
}

fn orders(length: usize) -> Vec<Vec<usize>> {
    let Some(last) = length.checked_sub(1) else { return vec![Vec::new()] };
    let insertions = |order: Vec<usize>| {
        (0..length).map(move |place| [&order[..place], &[last], &order[place..]].concat())
    };
    orders(last).into_iter().flat_map(insertions).collect()
}

impl std::fmt::Display for Step {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let operations = self.0.iter().map(|(operation, _)| format!("{operation:?}"));
        out.write_str(&Vec::from_iter(operations).join("  |  "))
    }
}
