//! One call on a stack.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Text, is_false};

/// A call. An inlined call is a frame of its own, with the offset of the code that holds it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Frame {
    /// The file name of the executable or library, without its folder.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub module: Option<Text>,
    /// Relative to the module's base, as the input gave it: a return address is not reduced by one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<Address>,
    /// The address in the process, kept only while `offset` is unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// Qualified and demangled, without parameters, return type, module prefix or Rust's hash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<Text>,
    /// Distance from the start of `function`, where a log printed `function+0x1c`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function_offset: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    #[serde(skip_serializing_if = "is_false")]
    pub inline: bool,
    /// How an unwinder found the frame. Frames read from text have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trust: Option<Trust>,
    /// A signal trampoline: the frames before it are the handler, the next one was interrupted.
    #[serde(skip_serializing_if = "is_false")]
    pub signal: bool,
    /// The symbols were picked by the module's name, since the input gave no id.
    #[serde(skip_serializing_if = "is_false")]
    pub matched_by_name: bool,
    /// A call inside an interpreter, read from its memory and put among the native ones.
    #[serde(skip_serializing_if = "is_false")]
    pub interpreted: bool,
    /// Those whose values could be recovered, like `locals`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub arguments: Vec<Variable>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub locals: Vec<Variable>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Box<SourceLines>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Variable {
    pub name: String,
    /// An integer is in decimal, and a pointer in hex.
    pub value: String,
}

/// The text around a frame's line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct SourceLines {
    /// The number of the first.
    pub start: u32,
    pub lines: Vec<String>,
}

impl Frame {
    pub fn named(function: impl Into<Text>) -> Self {
        Self { function: Some(function.into()), ..Self::default() }
    }
}

/// How a frame was found, from the most to the least reliable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Trust {
    /// The thread's registers.
    Context,
    /// Unwind tables.
    Cfi,
    FramePointer,
    /// A value on the stack that looks like a return address.
    Scan,
}

impl Trust {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// An address or offset. It is written as `"0x1149"`, since JSON numbers cannot hold 64 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u64);

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl std::str::FromStr for Address {
    type Err = std::num::ParseIntError;

    /// Reads hexadecimal, with or without `0x`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
        u64::from_str_radix(digits, 16).map(Self)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Every frame has one, and the formatting machinery would take longer than the rest of it.
        let digits = self.0.max(1).ilog2() as usize / 4 + 1;
        let mut text = *b"0x0000000000000000";
        for (place, digit) in text[2..][..digits].iter_mut().rev().enumerate() {
            *digit = b"0123456789abcdef"[(self.0 >> (4 * place)) as usize & 15];
        }
        serializer.serialize_str(str::from_utf8(&text[..2 + digits]).unwrap_or_default())
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_serialized_as_it_is_displayed() {
        for address in [0, 15, 16, 0xabc0, u64::MAX].map(Address) {
            assert_eq!(serde_json::to_value(address).unwrap(), address.to_string());
        }
    }

    #[test]
    fn json_has_hex_offsets_and_no_unknown_values() {
        let frame = Frame { offset: Some(Address(0x1149)), ..Frame::named("main") };
        let json = serde_json::to_string(&frame).unwrap();
        assert_eq!(json, r#"{"offset":"0x1149","function":"main"}"#);
        assert_eq!(serde_json::from_str::<Frame>(&json).unwrap(), frame);
    }
}
