//! Lists of uploads, cases and customers.

use anyhow::Result;
use askama::Template;
use crash::UploadState;
use records::cases::{self, Case};
use records::listing::Listing;
use records::reports;
use records::uploads::UploadRecord;
use store::Db;

use crate::pages::text::{Moment, Quantity};
use crate::pages::{Address, Visit};

const MOST_SUGGESTED_CUSTOMERS: usize = 2000;
const MOST_SUGGESTED_CASES: usize = 200;
const MOST_MATCHES: usize = 10;

#[derive(Template)]
#[template(path = "parts/uploads.html")]
pub struct UploadList {
    /// Each with its number of reports.
    pub uploads: Vec<(UploadRecord, u64)>,
}

impl UploadList {
    pub async fn load(db: &Db, records: Vec<UploadRecord>) -> Result<Self> {
        let ids = Vec::from_iter(records.iter().map(|record| record.upload.id.clone()));
        let counts = reports::counts(db, &ids).await?;
        let counts = ids.iter().map(|id| counts.get(id).copied().unwrap_or(0));
        Ok(Self { uploads: records.into_iter().zip(counts).collect() })
    }
}

#[derive(Template)]
#[template(path = "parts/cases.html")]
pub struct CaseList {
    pub cases: Vec<Case>,
    pub names_customers: bool,
}

/// The customers and cases that a search finds.
#[derive(Template)]
#[template(path = "parts/matches.html")]
pub struct Matches {
    customers: Vec<String>,
    cases: CaseList,
}

impl Matches {
    pub async fn load(db: &Db, text: Option<&str>) -> Result<Self> {
        let (mut customers, mut cases) = (Vec::new(), Vec::new());
        if let Some(text) = text {
            customers = cases::customers(db, text, MOST_MATCHES).await?;
            cases = cases::find(db, text, MOST_MATCHES).await?;
        }
        Ok(Self { customers, cases: CaseList { cases, names_customers: true } })
    }
}

/// The lists `known-customers` and `known-cases`, for a page's forms.
#[derive(Default, Template)]
#[template(path = "parts/suggestions.html")]
pub struct Suggestions {
    customers: Vec<String>,
    cases: Vec<Case>,
}

impl Suggestions {
    pub(in crate::pages) async fn load(db: &Db, visit: &Visit) -> Result<Self> {
        if !visit.may_triage() {
            return Ok(Self::default());
        }
        Ok(Self {
            customers: cases::customers(db, "", MOST_SUGGESTED_CUSTOMERS).await?,
            cases: cases::among(db, &Listing::default(), MOST_SUGGESTED_CASES).await?,
        })
    }
}
