//! Breakpad's `STACK CFI` records: postfix expressions, each changing the rules before it.

use native::rules::{Code, MAX_OPS, Op, Rule, TableBuilder};
use native::{Cpu, REGISTERS};

use super::postfix::literal;
use super::stack_win;
use crate::symbol_file::breakpad::{Fields, lines};

pub fn add(table: &mut TableBuilder, cpu: Cpu, text: &[u8]) {
    let mut function = Function::new(cpu);
    let mut windows_records = Vec::new();
    for line in lines(text) {
        if let Some(fields) = line.strip_prefix(b"STACK CFI INIT ") {
            function.begin(table, Fields(fields));
        } else if let Some(fields) = line.strip_prefix(b"STACK CFI ") {
            function.advance(table, Fields(fields.trim_ascii_start()));
        } else if let Some(fields) = line.strip_prefix(b"STACK WIN ") {
            windows_records.push(fields);
        }
    }
    function.emit(table, function.end);
    if cpu == Cpu::X86 {
        // Frame data (type 4) is better than FPO (type 0), and what is added last wins.
        windows_records.sort_by_key(|fields| fields.first());
        for fields in windows_records {
            stack_win::add(table, Fields(fields));
        }
    }
}

/// The slot of the canonical frame address, beside those of the registers.
const CFA: usize = REGISTERS;

/// The rules in force from `start`, in the function that is being read.
struct Function {
    cpu: Cpu,
    start: u32,
    end: u32,
    expressions: [Vec<Op>; REGISTERS + 1],
    program: Vec<Op>,
}

impl Function {
    fn new(cpu: Cpu) -> Self {
        let expressions = std::array::from_fn(|_| Vec::new());
        Self { cpu, start: 0, end: 0, expressions, program: Vec::new() }
    }

    fn begin(&mut self, table: &mut TableBuilder, mut fields: Fields) {
        self.emit(table, self.end);
        self.expressions.iter_mut().for_each(Vec::clear);
        (self.start, self.end) = match (fields.hex(), fields.hex()) {
            (Some(start), Some(size)) => (start, start.saturating_add(size)),
            _ => (0, 0),
        };
        self.read_rules(fields);
    }

    fn advance(&mut self, table: &mut TableBuilder, mut fields: Fields) {
        if let Some(start) = fields.hex().filter(|start| (self.start..self.end).contains(start)) {
            self.emit(table, start);
            self.start = start;
            self.read_rules(fields);
        }
    }

    fn read_rules(&mut self, mut fields: Fields) {
        let mut slot = None;
        while let Some(word) = fields.word() {
            if let Some(name) = word.strip_suffix(b":") {
                slot = match name {
                    b".cfa" => Some(CFA),
                    b".ra" => Some(self.cpu.pc()),
                    _ => self.cpu.register(name),
                };
                slot.inspect(|&slot| self.expressions[slot].clear());
            } else if let Some(slot) = slot.filter(|&slot| self.expressions[slot].len() < MAX_OPS) {
                // Every later record copies the expression, so one that is too long stops growing.
                let operand = match word {
                    b".cfa" => Some(Code::Cfa.into()),
                    _ => literal(word).or_else(|| self.cpu.register(word).map(Op::register)),
                };
                operand.unwrap_or(Code::Unknown.into()).append_to(&mut self.expressions[slot]);
            }
        }
    }

    fn emit(&mut self, table: &mut TableBuilder, end: u32) {
        let (cfa, return_address) = (&self.expressions[CFA], &self.expressions[self.cpu.pc()]);
        if cfa.is_empty() {
            return;
        }
        let link = self.cpu.link().filter(|_| return_address.is_empty());
        if link.is_none() && return_address.iter().all(|&op| op == Code::Unknown.into()) {
            return table.add_outermost(self.start..end);
        }
        self.program.clear();
        self.program.extend(cfa);
        self.program.push(Code::SetCfa.into());
        for (register, expression) in self.expressions[..CFA].iter().enumerate() {
            if !expression.is_empty() {
                self.program.extend(expression);
                self.program.push(Op::set(register));
            }
        }
        if let Some(link) = link {
            self.program.extend([Op::register(link), Op::set(self.cpu.pc())]);
        }
        table.add(self.start..end, Rule::call(&self.program));
    }
}
