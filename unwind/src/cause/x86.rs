//! What an x86 or x64 instruction does.

/// The decoder has the same interface for both widths, but with types of its own.
macro_rules! decoder {
    ($name:ident, $mode:ident, $cpu:expr, $($absolute:ident),*) => {
        pub mod $name {
            use native::Cpu;
            use yaxpeax_arch::LengthedInstruction;
            use yaxpeax_x86::$mode::{InstDecoder, Opcode, Operand, RegSpec, Segment};

            use crate::cause::fault::{Access, Decoded};
            use crate::cause::{Operation, Space};
            use crate::walk::Registers;

            pub fn decode(space: &Space, registers: &Registers) -> Option<Decoded> {
                let (pc, sp) = (registers.get($cpu.pc())?, registers.get($cpu.sp())?);
                let instruction = InstDecoder::default().decode_slice(space.at_least(pc, 15)?).ok()?;
                let next = pc.wrapping_add(instruction.len().to_const().into());
                let value = |register: RegSpec| match $cpu.register(register.name().as_bytes())? {
                    number if number == $cpu.pc() => Some(next),
                    number => registers.get(number),
                };
                let mask = u64::MAX >> (64 - 8 * space.width());
                let opcode = instruction.opcode();
                let count = instruction.operand_count();
                let used = (0..count).filter(|_| !matches!(opcode, Opcode::LEA | Opcode::NOP));
                let access = |at: u8| {
                    let segment = instruction.segment_override_for_op(at);
                    let is_local = matches!(segment, Some(Segment::FS | Segment::GS));
                    let (pointer, address) = place(&instruction.operand(at), value)?;
                    let writes = instruction.behavior().operand_access(at).map(|it| it.is_write());
                    let operation = match writes.unwrap_or(at == 0) {
                        true => Operation::Write,
                        false => Operation::Read,
                    };
                    (!is_local).then_some(Access { operation, pointer, address: address & mask })
                };
                let mut accesses: Vec<Access> = used.filter_map(access).collect();
                let first = match (count > 0).then(|| instruction.operand(0)) {
                    Some(Operand::Register { reg }) => value(reg),
                    _ => accesses.first().and_then(|it| space.word(it.address)),
                };
                if matches!(opcode, Opcode::CALL | Opcode::PUSH) {
                    accesses.push(Access::at(Operation::Write, sp.wrapping_sub(space.width())));
                }
                accesses.extend(match opcode {
                    Opcode::CALL | Opcode::JMP => first.map(|to| Access::at(Operation::Call, to)),
                    Opcode::RETURN => space.word(sp).map(|to| Access::at(Operation::Return, to)),
                    Opcode::LEAVE => registers.get($cpu.fp()).map(|at| Access::at(Operation::Read, at)),
                    _ => None,
                });
                let divisor = || match instruction.operand(0) {
                    Operand::Register { reg } if reg.width() >= 4 => {
                        let number = $cpu.register(&whole(reg.name()))?;
                        Some(registers.get(number)? << (64 - 8 * reg.width().min(8)))
                    }
                    _ => {
                        let size = instruction.mem_size()?.bytes_size()?;
                        let bytes = space.from(accesses.first()?.address)?.get(..size.into())?;
                        Some(bytes.iter().any(|byte| *byte != 0).into())
                    }
                };
                let operation = match opcode {
                    Opcode::UD0 | Opcode::UD1 | Opcode::UD2 | Opcode::HLT => Some(Operation::Trap),
                    Opcode::DIV | Opcode::IDIV => divisor().map(|divisor| match divisor {
                        0 => Operation::DivideByZero,
                        _ => Operation::DivideTooLarge,
                    }),
                    _ => None,
                };
                Some(Decoded { text: instruction.to_string(), accesses, operation })
            }

            /// The name of the register of which this one may be the lower half.
            fn whole(name: &str) -> Vec<u8> {
                match name.strip_prefix('e') {
                    Some(rest) if $cpu == Cpu::X86_64 => format!("r{rest}").into(),
                    _ => name.strip_suffix('d').unwrap_or(name).into(),
                }
            }

            /// The base pointer of a memory operand, and its address.
            pub fn place(
                operand: &Operand,
                value: impl Fn(RegSpec) -> Option<u64>,
            ) -> Option<(Option<u64>, u64)> {
                let (base, index, distance) = match *operand {
                    $(Operand::$absolute { addr } => return Some((None, addr.into())),)*
                    Operand::MemDeref { base } | Operand::MemDerefMasked { base, .. } => {
                        (Some(base), None, 0)
                    }
                    Operand::Disp { base, disp } | Operand::DispMasked { base, disp, .. } => {
                        (Some(base), None, disp)
                    }
                    Operand::MemIndexScale { index, scale } => (None, Some((index, scale)), 0),
                    Operand::MemIndexScaleDisp { index, scale, disp } => {
                        (None, Some((index, scale)), disp)
                    }
                    Operand::MemBaseIndexScale { base, index, scale } => {
                        (Some(base), Some((index, scale)), 0)
                    }
                    Operand::MemBaseIndexScaleDisp { base, index, scale, disp } => {
                        (Some(base), Some((index, scale)), disp)
                    }
                    _ => return None,
                };
                let pointer = base.map_or(Some(None), |base| value(base).map(Some))?;
                let scaled = |(index, scale): (_, u8)| Some(value(index)?.wrapping_mul(scale.into()));
                let address = pointer.unwrap_or(0).wrapping_add(index.map_or(Some(0), scaled)?);
                // Without a scale, either register may be the pointer.
                let pointer = pointer.filter(|_| index.is_none_or(|(_, scale)| scale > 1));
                Some((pointer, address.wrapping_add_signed(distance.into())))
            }
        }
    };
}

decoder!(wide, long_mode, Cpu::X86_64, AbsoluteU32, AbsoluteU64);
decoder!(narrow, protected_mode, Cpu::X86, AbsoluteU32);
