//! The types of DWARF that have one value to show.

use gimli::AttributeValue;
use native::names;

use super::super::{Form, Type};
use super::entries::{Entries, Found};

/// How many names and qualifiers may stand before a type.
const MAX_ALIASES: usize = 32;
const MAX_ENUMERATORS: usize = 4096;

/// The type of a variable.
pub fn of<'a, 'd>(entries: &mut Entries<'a, 'd>, variable: &Found<'a, 'd>) -> Option<Type> {
    let found = underlying(entries, variable)?;
    let bytes = found.number(gimli::DW_AT_byte_size);
    match found.entry.tag() {
        gimli::DW_TAG_base_type => base(&found),
        gimli::DW_TAG_pointer_type
        | gimli::DW_TAG_reference_type
        | gimli::DW_TAG_rvalue_reference_type => {
            Type::new(bytes.unwrap_or(found.unit().encoding().address_size.into()), Form::Pointer)
        }
        gimli::DW_TAG_enumeration_type => {
            let integer = underlying(entries, &found).and_then(|it| base(&it));
            let names = enumerators(&found).unwrap_or_default();
            let signed = match integer.as_ref().map(|it| &it.form) {
                Some(Form::Integer { signed } | Form::Character { signed }) => *signed,
                _ => names.iter().any(|(value, _)| *value < 0),
            };
            Type::new(bytes.or(integer.map(|it| it.bytes.into()))?, Form::Enum { signed, names })
        }
        _ => None,
    }
}

fn underlying<'a, 'd>(entries: &mut Entries<'a, 'd>, of: &Found<'a, 'd>) -> Option<Found<'a, 'd>> {
    let mut found = entries.follow(of, gimli::DW_AT_type)?;
    for _ in 0..MAX_ALIASES {
        match found.entry.tag() {
            gimli::DW_TAG_typedef
            | gimli::DW_TAG_const_type
            | gimli::DW_TAG_volatile_type
            | gimli::DW_TAG_restrict_type
            | gimli::DW_TAG_atomic_type => found = entries.follow(&found, gimli::DW_AT_type)?,
            _ => return Some(found),
        }
    }
    None
}

fn base(found: &Found) -> Option<Type> {
    let AttributeValue::Encoding(encoding) = found.entry.attr_value(gimli::DW_AT_encoding)? else {
        return None;
    };
    let signed = matches!(encoding, gimli::DW_ATE_signed | gimli::DW_ATE_signed_char);
    let name = found.text(gimli::DW_AT_name).unwrap_or_default();
    let form = match encoding {
        // The size of `_BitInt(N)` includes bits that mean nothing.
        _ if found.entry.has_attr(gimli::DW_AT_bit_size) || name.ends_with(b"_BitInt") => {
            return None;
        }
        gimli::DW_ATE_boolean => Form::Bool,
        gimli::DW_ATE_float => Form::Float,
        gimli::DW_ATE_UTF => Form::Character { signed },
        // With a stated sign, as in `uint8_t`, a `char` is a small number.
        _ if matches!(name, b"char" | b"wchar_t") => Form::Character { signed },
        gimli::DW_ATE_signed
        | gimli::DW_ATE_signed_char
        | gimli::DW_ATE_unsigned
        | gimli::DW_ATE_unsigned_char => Form::Integer { signed },
        _ => return None,
    };
    Type::new(found.number(gimli::DW_AT_byte_size)?, form)
}

fn enumerators(found: &Found) -> Option<Vec<(i64, String)>> {
    let (unit, mut all) = (found.unit(), Vec::new());
    let mut entries = unit.entries_at_offset(found.entry.offset()).ok()?;
    entries.next_dfs().ok()?;
    for _ in 0..MAX_ENUMERATORS {
        let Some(entry) = entries.next_dfs().ok()?.filter(|it| it.depth() > 0) else { break };
        let value = entry.attr_value(gimli::DW_AT_const_value).as_ref().and_then(integer);
        let name = crate::symbol_file::declarations::text(unit, entry, gimli::DW_AT_name);
        if let Some((value, name)) = value.zip(name) {
            all.push((value, names::cut(names::symbol(name), 256).into()));
        }
    }
    Some(all)
}

/// Compilers write a negative number in the signed form, or in all the bytes of its type.
pub fn integer(value: &AttributeValue<crate::symbol_file::dwarf::Reader>) -> Option<i64> {
    match value {
        AttributeValue::Sdata(value) => Some(*value),
        _ => value.udata_value().map(u64::cast_signed),
    }
}
