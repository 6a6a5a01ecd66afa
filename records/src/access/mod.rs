//! Who may come in. Of each secret only a hash is kept.

pub mod sign_ins;
pub mod tokens;

use crash::Role;
use jiff::Timestamp;
use store::selected;

struct TokenRow {
    id: String,
    name: String,
    role: Role,
    created_at: Timestamp,
    revoked_at: Option<Timestamp>,
}

selected!(TokenRow, "tokens": id, name, role, created_at, revoked_at);

impl From<TokenRow> for api::tokens::Token {
    fn from(TokenRow { id, name, role, created_at, revoked_at }: TokenRow) -> Self {
        Self { id, name, role, created_at, revoked_at }
    }
}

/// Secrets are random, and so need no slow hash.
fn hash(secret: &str) -> String {
    blake3::hash(secret.as_bytes()).to_string()
}
