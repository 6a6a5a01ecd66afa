//! Access tokens.

use askama::Template;
use axum::extract::State;

use super::text::{Moment, Wording};
use super::{Page, Visit, render};
use crate::App;
use records::access::tokens::{self, Token};

#[derive(Template)]
#[template(path = "tokens.html")]
struct TokensPage {
    visit: Visit,
    tokens: Vec<Token>,
}

pub async fn show(State(app): State<App>, visit: Visit) -> Page {
    render(TokensPage { visit, tokens: tokens::list(app.db()).await? })
}
