//! `.eh_frame` and `.debug_frame`.
//!
//! They are read here, and not through Breakpad's records, to keep what those cannot say:
//! expressions, signal frames and the end of the stack.

use gimli::{
    BaseAddresses, CfaRule, CieOrFde, DebugFrame, EhFrame, Encoding, EndianSlice, Operation,
    RegisterRule, RunTimeEndian, UnwindContext, UnwindExpression, UnwindSection, UnwindTableRow,
    Vendor,
};
use native::Cpu;
use native::rules::{Code, Op, Rule, RuleKind, TableBuilder};
use symbolic::debuginfo::dwarf::Dwarf;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// `section_base` is what the object's section addresses are relative to.
pub fn add<'a>(
    table: &mut TableBuilder,
    cpu: Cpu,
    object: &impl Dwarf<'a>,
    load_address: u64,
    section_base: u64,
) -> Result<(), String> {
    let vendor = if cpu == Cpu::Arm64 { Vendor::AArch64 } else { Vendor::Default };
    let mut result = Ok(());
    if let Some(found) = object.section("debug_frame") {
        let mut section = DebugFrame::new(&found.data, object.endianity());
        section.set_address_size(cpu.word_size() as u8);
        section.set_vendor(vendor);
        result = Compiler { cpu, load_address, section }.add(table, &BaseAddresses::default());
    }
    if let Some(found) = object.section("eh_frame") {
        let mut section = EhFrame::new(&found.data, object.endianity());
        section.set_address_size(cpu.word_size() as u8);
        section.set_vendor(vendor);
        let bases = BaseAddresses::default().set_eh_frame(found.address.wrapping_add(section_base));
        result = result.and(Compiler { cpu, load_address, section }.add(table, &bases));
    }
    result.map_err(|error| format!("unreadable unwind tables: {error}"))
}

struct Compiler<S> {
    cpu: Cpu,
    load_address: u64,
    section: S,
}

impl<'a, S: UnwindSection<Reader<'a>>> Compiler<S> {
    fn add(&self, table: &mut TableBuilder, bases: &BaseAddresses) -> gimli::Result<()> {
        let offset = |address: u64| u32::try_from(address.checked_sub(self.load_address)?).ok();
        let mut context = UnwindContext::new();
        let mut ops = Vec::new();
        let mut entries = self.section.entries(bases);
        while let Some(entry) = entries.next()? {
            let CieOrFde::Fde(partial) = entry else { continue };
            let Ok(function) = partial.parse(S::cie_from_offset) else { continue };
            // The linker leaves the entries of discarded functions at address zero.
            if function.initial_address() == 0 {
                continue;
            }
            let Ok(mut rows) = function.rows(&self.section, bases, &mut context) else { continue };
            let cie = function.cie();
            let kind = if cie.is_signal_trampoline() { RuleKind::Signal } else { RuleKind::Call };
            while let Ok(Some(row)) = rows.next_row() {
                let (Some(start), Some(end)) =
                    (offset(row.start_address()), offset(row.end_address()))
                else {
                    break;
                };
                ops.clear();
                if row.register(cie.return_address_register()) == Some(RegisterRule::Undefined) {
                    table.add_outermost(start..end);
                } else if self.row(row, cie, &mut ops).is_some() {
                    table.add(start..end, Rule { kind, ..Rule::call(&ops) });
                }
            }
        }
        Ok(())
    }

    fn row(
        &self,
        row: &UnwindTableRow<usize>,
        cie: &gimli::CommonInformationEntry<Reader<'a>>,
        ops: &mut Vec<Op>,
    ) -> Option<()> {
        match row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => {
                ops.extend([self.register(*register), Op::offset(*offset)]);
            }
            CfaRule::Expression(expression) => self.expression(expression, cie.encoding(), ops)?,
        }
        ops.push(Code::SetCfa.into());

        let return_address = cie.return_address_register();
        if row.register(return_address).is_none() {
            ops.extend([self.register(return_address), Op::set(self.cpu.pc())]);
        }
        for (register, rule) in row.registers() {
            let slot = if *register == return_address { self.cpu.pc() } else { register.0.into() };
            if slot <= self.cpu.pc() {
                let start = ops.len();
                if self.value(*register, rule, cie.encoding(), ops).is_none() {
                    ops.truncate(start);
                    ops.push(Code::Unknown.into());
                }
                ops.push(Op::set(slot));
            }
        }
        Some(())
    }

    fn value(
        &self,
        register: gimli::Register,
        rule: &RegisterRule<usize>,
        encoding: Encoding,
        ops: &mut Vec<Op>,
    ) -> Option<()> {
        match rule {
            RegisterRule::SameValue => ops.push(self.register(register)),
            RegisterRule::Register(other) => ops.push(self.register(*other)),
            RegisterRule::Offset(offset) | RegisterRule::ValOffset(offset) => {
                ops.extend([Code::Cfa.into(), Op::offset(*offset)]);
            }
            RegisterRule::Expression(expression) | RegisterRule::ValExpression(expression) => {
                ops.push(Code::Cfa.into());
                self.expression(expression, encoding, ops)?;
            }
            _ => return None,
        }
        if matches!(rule, RegisterRule::Offset(_) | RegisterRule::Expression(_)) {
            ops.push(Code::Load.into());
        }
        Some(())
    }

    /// Covers what compilers, linkers and C libraries emit: realigned stacks, PLTs, signal frames.
    fn expression(
        &self,
        expression: &UnwindExpression<usize>,
        encoding: Encoding,
        ops: &mut Vec<Op>,
    ) -> Option<()> {
        let mut operations = expression.get(&self.section).ok()?.operations(encoding);
        while let Some(operation) = operations.next().ok()? {
            let op = match operation {
                Operation::RegisterOffset { register, offset, .. } => {
                    ops.push(self.register(register));
                    Op::offset(offset)
                }
                Operation::Deref { size, .. } if usize::from(size) == self.cpu.word_size() => {
                    Code::Load.into()
                }
                Operation::PlusConstant { value } => Op::offset(value.cast_signed()),
                Operation::UnsignedConstant { value } => Op::constant(value.cast_signed()),
                Operation::SignedConstant { value } => Op::constant(value),
                Operation::Plus => Code::Add.into(),
                Operation::Minus => Code::Subtract.into(),
                Operation::Mul => Code::Multiply.into(),
                Operation::And => Code::And.into(),
                Operation::Shl => Code::ShiftLeft.into(),
                Operation::Ge => Code::AtLeast.into(),
                _ => return None,
            };
            ops.push(op);
        }
        Some(())
    }

    fn register(&self, register: gimli::Register) -> Op {
        let number = usize::from(register.0);
        if number <= self.cpu.pc() { Op::register(number) } else { Code::Unknown.into() }
    }
}
