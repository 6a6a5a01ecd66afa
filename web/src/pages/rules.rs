//! The grouping rules in force, and a form that makes one from a frame.

use askama::Template;
use axum::extract::{Query, State};
use crash::CrashId;
use records::buckets::rules;
use serde::Deserialize;

use super::{Page, Visit, render};
use crate::error::ApiError;
use crate::{App, lookup};

#[derive(Deserialize)]
pub struct Origin {
    crash: Option<CrashId>,
    #[serde(default)]
    frame: usize,
}

#[derive(Template)]
#[template(path = "rules.html")]
struct RulesPage {
    visit: Visit,
    version: i64,
    text: String,
    crash: Option<CrashId>,
    /// The ways to match the chosen frame.
    patterns: Vec<(&'static str, String)>,
}

pub async fn show(State(app): State<App>, visit: Visit, Query(origin): Query<Origin>) -> Page {
    let mut patterns = Vec::new();
    if let Some(id) = &origin.crash {
        let row = lookup::crash(&app, id).await?;
        let crash = lookup::details(&app, &row, visit.person.as_ref()).await?.unwrap_or_default();
        let missing = || ApiError::not_found(format!("crash {id} has no frame {}", origin.frame));
        patterns =
            bucket::frame_patterns(&crash, crash.frames.get(origin.frame).ok_or_else(missing)?);
    }
    let version = rules::latest_version(app.db()).await?;
    let text = rules::text(app.db(), version).await?;
    render(RulesPage { visit, version, text, crash: origin.crash, patterns })
}
