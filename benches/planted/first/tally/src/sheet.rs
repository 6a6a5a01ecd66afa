use std::cell::RefCell;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Sheet {
    cells: BTreeMap<String, String>,
    /// Cells whose cached values go stale when the key changes.
    links: RefCell<BTreeMap<String, Vec<String>>>,
    history: Vec<(String, Option<String>)>,
}

impl Sheet {
    pub fn set(&mut self, cell: &str, text: &str) {
        let old = self.cells.insert(cell.into(), text.into());
        self.history.push((cell.into(), old));
        self.invalidate(cell);
    }

    pub fn link(&self, from: &str, to: &str) {
        self.links.borrow_mut().entry(from.into()).or_default().push(to.into());
    }

    fn invalidate(&self, cell: &str) {
        for dependent in self.links.borrow().get(cell).into_iter().flatten() {
            if !self.cells.contains_key(dependent) {
                self.unlink(dependent);
            }
        }
    }

    fn unlink(&self, cell: &str) {
        self.links.borrow_mut().values_mut().for_each(|list| list.retain(|other| other != cell));
    }

    pub fn undo(&mut self) {
        let (cell, old) = self.history.pop().unwrap();
        match old {
            Some(text) => self.cells.insert(cell, text),
            None => self.cells.remove(&cell),
        };
    }

    pub fn forget_history(&mut self) {
        self.history.clear();
    }

    pub fn texts(&self) -> impl Iterator<Item = (&String, &String)> {
        self.cells.iter()
    }

    pub fn value(&self, cell: &str) -> i64 {
        let text = self.cells.get(cell).unwrap();
        match text.strip_prefix('=') {
            Some(formula) => self.evaluate(formula),
            None => text.parse().unwrap_or(0),
        }
    }

    fn evaluate(&self, formula: &str) -> i64 {
        let mut sum = 0;
        for term in formula.split('+') {
            sum += term.parse().unwrap_or_else(|_| self.value(term));
        }
        sum
    }

    pub fn numbers(&self) -> Vec<i64> {
        self.cells.keys().map(|cell| self.value(cell)).collect()
    }

    pub fn percentile(&self, rank: usize) -> i64 {
        let mut numbers = self.numbers();
        numbers.sort_unstable();
        numbers[numbers.len() * rank / 100]
    }
}
