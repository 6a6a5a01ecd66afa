//! The stored form: sorted rows of code, each pointing at its function in a pool.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use native::names::{self, cut};
use rustc_hash::FxHashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Call, Op, Target, Type};

const MAX_NAME_BYTES: usize = 256;
/// Functions past this many bytes in the pool have no variables.
const MAX_POOL_BYTES: usize = 2 << 30;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Function {
    pub entry: u32,
    /// Where its prologue ends.
    pub body: u32,
    pub names: Vec<u32>,
    pub frame_base: Vec<Location>,
    /// The first is the function's own, and each comes before those inside it.
    pub scopes: Vec<Scope>,
    pub calls: Vec<Call>,
    pub tail_calls: Vec<Target>,
}

/// A function, an inlined call or a block.
#[derive(Serialize, Deserialize)]
pub(super) struct Scope {
    /// How many inlined calls deep it is.
    pub level: u8,
    pub code: Vec<Span>,
    pub variables: Vec<Stored>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    /// In the pool, like the type.
    pub name: u32,
    pub of_type: u32,
    pub is_argument: bool,
    /// Of its declaration. Zero if unknown.
    pub line: u32,
    /// A variable with none only hides another of its name.
    pub locations: Vec<Location>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Location {
    /// Without one, it holds in the whole scope.
    pub span: Option<Span>,
    pub program: Vec<Op>,
}

/// Some code. A length takes fewer bytes to store than an end.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Span {
    pub start: u32,
    pub length: u32,
}

impl Span {
    pub fn of(Range { start, end }: Range<u32>) -> Option<Self> {
        (start < end).then(|| Self { start, length: end - start })
    }

    pub fn holds(self, offset: u32) -> bool {
        offset.wrapping_sub(self.start) < self.length
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Row {
    start: u32,
    length: u32,
    function: u32,
}

#[derive(Default)]
pub struct Writer {
    /// Each with the hash of its function's name.
    rows: Vec<(Row, u32)>,
    pool: Vec<u8>,
    names: FxHashMap<Box<[u8]>, u32>,
    types: FxHashMap<Type, u32>,
}

impl Writer {
    pub(super) fn name(&mut self, name: &[u8]) -> u32 {
        self.names.get(name).copied().unwrap_or_else(|| {
            let at = append(&mut self.pool, &cut(names::symbol(name), MAX_NAME_BYTES));
            self.names.insert(name.into(), at);
            at
        })
    }

    pub(super) fn of_type(&mut self, of_type: Type) -> u32 {
        *self.types.entry(of_type).or_insert_with_key(|it| append(&mut self.pool, it))
    }

    /// `name` tells a copy of a function from another function at the same address.
    pub(super) fn add(&mut self, mut function: Function, name: u32) {
        let Some(own) = function.scopes.first().filter(|it| !it.code.is_empty()) else { return };
        if self.pool.len() < MAX_POOL_BYTES {
            let at = self.pool.len() as u32;
            let row = |&Span { start, length }| (Row { start, length, function: at }, name);
            self.rows.extend(own.code.iter().map(row));
            function.scopes.retain(|scope| !scope.code.is_empty());
            append(&mut self.pool, &function);
        }
    }

    /// The rows and the pool.
    pub fn finish(mut self) -> [Vec<u8>; 2] {
        self.rows.sort_by_key(|(row, _)| row.start);
        // Of functions that the linker has folded into one, nobody knows which was called.
        let rows = self.rows.chunk_by(|a, b| a.0.start == b.0.start);
        let rows = rows.filter(|same| same.iter().all(|(_, name)| *name == same[0].1));
        [rows.flat_map(|same| bytemuck::bytes_of(&same[0].0)).copied().collect(), self.pool]
    }
}

fn append(pool: &mut Vec<u8>, value: &impl Serialize) -> u32 {
    let at = u32::try_from(pool.len()).unwrap_or(u32::MAX);
    postcard::to_io(value, pool).expect("plain data is written to memory");
    at
}

#[derive(Clone, Copy)]
pub struct Table<'a> {
    rows: &'a [Row],
    pool: &'a [u8],
}

impl<'a> Table<'a> {
    pub fn new(rows: &'a [u8], pool: &'a [u8]) -> Self {
        Self { rows: bytemuck::try_cast_slice(rows).unwrap_or_default(), pool }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub(super) fn function_at(&self, offset: u32) -> Option<Function> {
        let after = self.rows.partition_point(|row| row.start <= offset);
        let Row { start, length, function } = self.rows[after.checked_sub(1)?];
        Span { start, length }.holds(offset).then(|| self.get(function))?
    }

    pub(super) fn get<T: DeserializeOwned>(&self, at: u32) -> Option<T> {
        postcard::from_bytes(self.pool.get(at as usize..)?).ok()
    }
}
