//! What grouping and storage both have to know of a signature's text.

/// A part of the signature of every crash without a stack. The part before it can be a message.
pub const NO_STACK: &str = "no stack";

/// Whether a signature can quote a customer's message.
pub fn is_stackless(signature: &str) -> bool {
    signature.split(" | ").any(|part| part == NO_STACK)
}
