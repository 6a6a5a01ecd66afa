//! The JSON API under `/api/v1`: what goes over the wire, and a blocking [`Client`].
//!
//! The server answers with these types, and the command line and the agent read them. There is one
//! module for each group of routes. Nothing here knows how the server works.
//!
//! - A client ignores the fields that a newer server adds to an answer. The server refuses an
//!   unknown field in a request's body.
//! - With the `openapi` feature, the names and doc comments of bodies and of their fields are
//!   published in the OpenAPI document. A plain comment stays out of it.

pub mod buckets;
mod client;
pub mod corrections;
pub mod counts;
pub mod crashes;
mod error;
mod filter;
pub mod jobs;
mod lists;
pub mod pipeline;
pub mod releases;
pub mod retry;
pub mod symbols;
pub mod tokens;
pub mod uploads;

pub use client::{Client, FileUpload};
pub use error::{Error, ErrorBody, ErrorKind};
pub use filter::{Filter, Kinds};
pub use lists::{Items, Page, Paging};
