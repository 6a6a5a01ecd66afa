//! The types of a PDB that have one value to show.

use native::names;
use rustc_hash::FxHashMap;
use symbolic::debuginfo::pdb::pdb::{
    FallibleIterator, Indirection, PrimitiveKind, PrimitiveType, TypeData, TypeFinder, TypeIndex,
    TypeInformation, Variant,
};

use super::super::{Form, Type};

const LF_ENUM: u16 = 0x1507;
/// How many qualifiers may stand before a type, and how many lists may continue an enum.
const MAX_LINKS: usize = 8;

pub struct Types<'a> {
    finder: TypeFinder<'a>,
    /// The definition of each enum, by the name that a forward reference has for it.
    enums: FxHashMap<&'a [u8], TypeIndex>,
}

impl<'a> Types<'a> {
    pub fn index(information: &'a TypeInformation) -> Self {
        let (mut finder, mut enums) = (information.finder(), FxHashMap::default());
        let mut all = information.iter();
        while let Ok(Some(item)) = all.next() {
            finder.update(&all);
            if item.raw_kind() == LF_ENUM
                && let Ok(TypeData::Enumeration(it)) = item.parse()
                && !it.properties.forward_reference()
            {
                enums.insert(it.unique_name.unwrap_or(it.name).as_bytes(), item.index());
            }
        }
        Self { finder, enums }
    }

    pub fn shown(&self, mut index: TypeIndex) -> Option<Type> {
        for _ in 0..MAX_LINKS {
            index = match self.get(index)? {
                TypeData::Primitive(it) => return primitive(it),
                TypeData::Pointer(it) if !it.attributes.pointer_to_member() => {
                    return Type::new(it.attributes.size().into(), Form::Pointer);
                }
                TypeData::Modifier(it) => it.underlying_type,
                TypeData::Enumeration(it) if it.properties.forward_reference() => {
                    let name = it.unique_name.unwrap_or(it.name).as_bytes();
                    self.enums.get(name).copied().unwrap_or(it.underlying_type)
                }
                TypeData::Enumeration(it) => {
                    let TypeData::Primitive(base) = self.get(it.underlying_type)? else { break };
                    let Type { bytes, form } = primitive(base)?;
                    let signed = matches!(
                        form,
                        Form::Integer { signed: true } | Form::Character { signed: true }
                    );
                    let names = self.enumerators(it.fields);
                    return Type::new(bytes.into(), Form::Enum { signed, names });
                }
                _ => break,
            };
        }
        None
    }

    /// Of a function, with `this`.
    pub fn argument_count(&self, function: TypeIndex) -> Option<usize> {
        let (list, this) = match self.get(function)? {
            TypeData::Procedure(it) => (it.argument_list, None),
            TypeData::MemberFunction(it) => (it.argument_list, it.this_pointer_type),
            _ => return None,
        };
        let TypeData::ArgumentList(list) = self.get(list)? else { return None };
        // No type stands for `...`.
        Some(list.arguments.iter().chain(&this).filter(|it| it.0 != 0).count())
    }

    fn enumerators(&self, first: TypeIndex) -> Vec<(i64, String)> {
        let list = |index| match self.get(index)? {
            TypeData::FieldList(list) => Some(list),
            _ => None,
        };
        let lists = std::iter::successors(list(first), |last| list(last.continuation?));
        let named = |field| {
            let TypeData::Enumerate(it) = field else { return None };
            let value = match it.value {
                Variant::U8(value) => value.into(),
                Variant::U16(value) => value.into(),
                Variant::U32(value) => value.into(),
                Variant::U64(value) => value.cast_signed(),
                Variant::I8(value) => value.into(),
                Variant::I16(value) => value.into(),
                Variant::I32(value) => value.into(),
                Variant::I64(value) => value,
            };
            Some((value, names::cut(names::symbol(it.name.as_bytes()), 256).into()))
        };
        lists.take(MAX_LINKS).flat_map(|list| list.fields).filter_map(named).collect()
    }

    fn get(&self, index: TypeIndex) -> Option<TypeData<'a>> {
        self.finder.find(index).ok()?.parse().ok()
    }
}

fn primitive(PrimitiveType { kind, indirection }: PrimitiveType) -> Option<Type> {
    use PrimitiveKind::*;
    let integer = |bytes, signed| (bytes, Form::Integer { signed });
    let (bytes, form) = match (indirection, kind) {
        (Some(Indirection::Near32), _) => (4, Form::Pointer),
        (Some(Indirection::Near64), _) => (8, Form::Pointer),
        (Some(_), _) => return None,
        (_, RChar) => (1, Form::Character { signed: true }),
        (_, WChar | RChar16) => (2, Form::Character { signed: false }),
        (_, RChar32) => (4, Form::Character { signed: false }),
        (_, Char | I8) => integer(1, true),
        (_, UChar | U8) => integer(1, false),
        (_, Short | I16) => integer(2, true),
        (_, UShort | U16) => integer(2, false),
        (_, Long | I32 | HRESULT) => integer(4, true),
        (_, ULong | U32) => integer(4, false),
        (_, Quad | I64) => integer(8, true),
        (_, UQuad | U64) => integer(8, false),
        (_, F32) => (4, Form::Float),
        (_, F64) => (8, Form::Float),
        (_, Bool8) => (1, Form::Bool),
        _ => return None,
    };
    Type::new(bytes, form)
}
