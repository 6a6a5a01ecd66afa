//! Why an input could not be read.

/// Why an archive or a log could not be read.
///
/// `member` is a path inside a bundle, or empty for the file itself, which the caller names.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}more than {value} {unit}: raise the limit `{limit}`, or send less", at(member))]
    Limit { member: String, limit: &'static str, value: u64, unit: &'static str },
    #[error("{}the archive is password-protected: send it without a password", at(member))]
    Password { member: String },
    #[error("{}{kind} is not supported: send a zip or tar archive", at(member))]
    Unsupported { member: String, kind: String },
    #[error("{}the {kind} data is damaged or cut off: {cause}", at(member))]
    Damaged { member: String, kind: &'static str, cause: String },
    #[error("binary data that is neither a log nor a known kind of dump or archive")]
    Binary,
    #[error(
        "the extract has version {found}, and this release reads up to {known}: upgrade stackhasher"
    )]
    NewerExtract { found: u32, known: u32 },
    /// A fault of this machine, such as a full disk, and not of the input.
    #[error("cannot unpack: {0}")]
    Io(#[from] std::io::Error),
}

impl Error {
    /// The error for more crashes than [`crate::Limits::crashes`].
    pub fn too_many_crashes(limits: &crate::Limits) -> Self {
        Self::limit("", "crashes", limits.crashes as u64, "crashes")
    }

    pub(crate) fn limit(member: &str, limit: &'static str, value: u64, unit: &'static str) -> Self {
        Self::Limit { member: member.to_owned(), limit, value, unit }
    }
}

impl From<Error> for crash::ReadError {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(cause) => Self::Io { path: "the scratch folder".into(), cause },
            Error::Binary => Self::Unknown(error.to_string()),
            Error::Damaged { .. } => Self::Damaged(error.to_string()),
            _ => Self::Unsupported(error.to_string()),
        }
    }
}

fn at(member: &str) -> String {
    if member.is_empty() { String::new() } else { format!("{member}: ") }
}
