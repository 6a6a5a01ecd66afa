//! A spreadsheet for the command line. Usage: tally COMMAND...; "bg COMMAND" runs on a worker.

mod render;
mod sheet;

use sheet::Sheet;

struct Shell {
    sheet: Sheet,
}

impl Shell {
    fn execute(&mut self, line: &str) {
        eprintln!("[INFO tally] {line}");
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["set", cell, text] => self.sheet.set(cell, text),
            ["paste", ref pairs @ ..] => self.paste(pairs),
            ["link", from, to] => self.sheet.link(from, to),
            ["get", cell] => println!("{}", self.sheet.value(cell)),
            ["sum"] => println!("{}", self.sheet.numbers().iter().sum::<i64>()),
            ["percentile", rank] => {
                println!("{}", self.sheet.percentile(rank.parse().unwrap_or(50)))
            }
            ["summary"] => println!("{}", render::summary(&self.sheet)),
            ["show"] => println!("{}", render::table(&self.sheet)),
            ["title", text] => println!("{}", render::heading(text)),
            ["undo"] => self.sheet.undo(),
            ["revert", steps] => self.revert(steps.parse().unwrap_or(1)),
            ["save"] => self.sheet.forget_history(),
            _ => eprintln!("[WARN tally] unknown command"),
        }
    }

    fn paste(&mut self, pairs: &[&str]) {
        for (cell, text) in pairs.iter().filter_map(|pair| pair.split_once(':')) {
            self.sheet.set(cell, text);
        }
    }

    fn revert(&mut self, steps: usize) {
        (0..steps).for_each(|_| self.sheet.undo());
    }
}

fn in_background(shell: &mut Shell, line: &str) {
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().name("recalc".into()).stack_size(256 << 10);
        if !worker.spawn_scoped(scope, || shell.execute(line)).is_ok_and(|job| job.join().is_ok()) {
            std::process::exit(1);
        }
    });
}

fn main() {
    let mut shell = Shell { sheet: Sheet::default() };
    for line in std::env::args().skip(1) {
        match line.strip_prefix("bg ") {
            Some(rest) => in_background(&mut shell, rest),
            None => shell.execute(&line),
        }
    }
}
