//! Unwinding dumps, finding symbols and resolving frames.
