//! Every kind of unwind table, compiled into one table of small programs.

mod breakpad;
mod dwarf;
mod exidx;
mod postfix;
mod stack_win;

use native::Cpu;
use native::bytes::surviving;
use native::rules::TableBuilder;
use native::rules::pdata::{self, MAX_CHAINED_ENTRIES, MAX_CODES};
use symbolic::cfi::AsciiCfiWriter;
use symbolic::debuginfo::Object;

pub use breakpad::add as add_breakpad;
pub use exidx::is_in as has_exidx;

/// Adds what can be read of an object's tables. An error tells why that is not all.
pub fn add_object(table: &mut TableBuilder, cpu: Cpu, object: &Object) -> Result<(), String> {
    match object {
        Object::Elf(elf) => {
            // DWARF's rules come last and so win: they also hold in prologues.
            exidx::add(table, elf);
            let result = dwarf::add(table, cpu, elf, elf.load_address(), 0);
            super::go::add_rules(table, cpu, object);
            result
        }
        Object::Pe(pe) if cpu == Cpu::X86 => {
            dwarf::add(table, cpu, pe, pe.load_address(), pe.load_address())
        }
        Object::Pe(pe) if cpu == Cpu::X86_64 => {
            let image = |offset: u32| {
                pe.sections().iter().find_map(|section| {
                    let (start, size) = (section.pointer_to_raw_data, section.size_of_raw_data);
                    let skip = offset.checked_sub(section.virtual_address).filter(|&n| n < size)?;
                    surviving(pe.data(), start.into(), size.into()).get(skip as usize..)
                })
            };
            pdata::add(table, pe.data(), &image, &mut { MAX_CODES });
            Ok(())
        }
        // symbolic reads compact unwind, PDB frame data and ARM64 `.pdata`, and loses nothing of
        // them by writing Breakpad's records.
        _ => {
            let mut writer =
                AsciiCfiWriter::new(Vec::new()).max_unwind_chain_len(Some(MAX_CHAINED_ENTRIES));
            let result = writer.process(object).map_err(|error| error.to_string());
            breakpad::add(table, cpu, &writer.into_inner());
            result
        }
    }
}
