//! Charts of crashes over time.

use askama::Template;
use jiff::Timestamp;

use crate::pages::Address;
use crate::pages::text::Quantity;
use records::tally::{DAY, HOUR, Timeline};

const PLOT_HEIGHT: f64 = 132.0;
const MOST_TICKS: usize = 8;

#[derive(Template)]
#[template(path = "parts/columns.html")]
pub struct Columns {
    /// Such as `per day`.
    pub unit: String,
    /// Each with its distance from the top.
    levels: Vec<(f64, String)>,
    /// Each with its place across, in percent.
    ticks: Vec<(f64, String)>,
    columns: Vec<Column>,
    width: f64,
}

struct Column {
    start: f64,
    height: f64,
    title: String,
    link: String,
}

impl Columns {
    pub fn new(Timeline { start, step, counts }: &Timeline, here: &Address) -> Self {
        let top = round_up(counts.iter().copied().max().unwrap_or(0));
        let width = 100.0 / counts.len() as f64;
        let time = |index: usize, offset: i64, format| {
            let time = Timestamp::from_second(start + index as i64 * step + offset);
            time.unwrap_or_default().strftime(format).to_string()
        };
        let (unit, tick, when) = match *step {
            HOUR => ("per hour".to_owned(), "%H:%M", "%-d %b, %H:%M UTC"),
            DAY => ("per day".to_owned(), "%-d %b", "%a %-d %b %Y"),
            _ if *step == 7 * DAY => ("per week".to_owned(), "%-d %b", "Week of %-d %b %Y"),
            _ => (format!("per {} weeks", step / (7 * DAY)), "%b %Y", "From %-d %b %Y"),
        };
        let tick = if counts.len() as i64 * step > 300 * DAY { "%b %Y" } else { tick };
        let columns = counts.iter().enumerate().filter(|(_, count)| **count > 0);
        let columns = columns.map(|(index, &count)| {
            let (from, to) = (time(index, 0, "%F"), time(index, step - 1, "%F"));
            Column {
                start: index as f64 * width,
                height: (f64::from(count) / top as f64 * PLOT_HEIGHT).max(1.5),
                title: format!("{}: {}", time(index, 0, when), count.of("crash")),
                link: here.for_all_time().with("from", from).with("to", to).to_string(),
            }
        });
        let every = counts.len().div_ceil(MOST_TICKS);
        let ticks = (every / 2..counts.len()).step_by(every);
        Self {
            unit,
            levels: [(0.0, top), (PLOT_HEIGHT / 2.0, top / 2), (PLOT_HEIGHT, 0)]
                .map(|(y, count)| (y, count.grouped()))
                .into(),
            ticks: ticks
                .map(|index| ((index as f64 + 0.5) * width, time(index, 0, tick)))
                .collect(),
            columns: columns.collect(),
            width,
        }
    }
}

/// A round number whose half is whole.
fn round_up(count: u32) -> u64 {
    let steps = (0..10).flat_map(|power| [2, 4, 6, 8, 10].map(|step| step * 10_u64.pow(power)));
    steps.into_iter().find(|&top| top >= count.into()).unwrap_or(u64::MAX)
}

/// A chart small enough for a table's cell.
#[derive(Template)]
#[template(path = "parts/sparkline.html")]
pub struct Sparkline {
    total: u32,
    /// Oldest first, in pixels.
    heights: Vec<u64>,
}

impl Sparkline {
    const HEIGHT: u64 = 22;

    pub fn new(latest_first: &[u32]) -> Self {
        let most = u64::from(latest_first.iter().copied().fold(1, u32::max));
        let height = |count: &u32| (u64::from(*count) * Self::HEIGHT).div_ceil(most);
        Self {
            total: latest_first.iter().sum(),
            heights: latest_first.iter().rev().map(height).collect(),
        }
    }
}
