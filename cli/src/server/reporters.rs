//! Pushing the metrics to StatsD and to a CSV file, for sites without Prometheus.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::net::{ToSocketAddrs, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio_util::sync::CancellationToken;
use web::App;

use crate::server_settings::{METRICS_PREFIX, MetricsSettings};

pub struct Reporters {
    statsd: Option<UdpSocket>,
    csv: Option<File>,
    prefix: String,
    interval: Duration,
    /// StatsD wants what a counter has gained since the last report.
    reported: HashMap<String, f64>,
}

#[derive(Debug, PartialEq)]
struct Sample {
    /// The metric's name, then its labels' values, joined by dots.
    name: String,
    value: f64,
    is_gauge: bool,
}

impl Reporters {
    pub fn open(settings: &MetricsSettings) -> Result<Self> {
        let statsd = settings.statsd.as_ref().map(|address| {
            connect(address).with_context(|| format!("cannot send metrics to {address}"))
        });
        let csv = settings.csv.as_ref().map(|path| {
            open_csv(path).with_context(|| format!("cannot write metrics to {}", path.display()))
        });
        Ok(Self {
            statsd: statsd.transpose()?,
            csv: csv.transpose()?,
            prefix: settings.prefix.clone(),
            interval: Duration::from_secs(settings.interval_seconds.get().into()),
            reported: HashMap::new(),
        })
    }

    /// Reports at each interval, and once more at shutdown.
    pub async fn run(mut self, app: App, shutdown: CancellationToken) -> Result<()> {
        while (self.statsd.is_some() || self.csv.is_some()) && !shutdown.is_cancelled() {
            shutdown.run_until_cancelled(tokio::time::sleep(self.interval)).await;
            let samples = samples(&app.metrics().await, &self.prefix);
            self.send_to_statsd(&samples);
            if let Err(error) = self.write_csv(&samples) {
                tracing::warn!("cannot write the metrics file: {error}");
            }
        }
        Ok(())
    }

    fn send_to_statsd(&mut self, samples: &[Sample]) {
        let Some(socket) = &self.statsd else { return };
        for Sample { name, value, is_gauge } in samples {
            let before = self.reported.get(name).copied().unwrap_or(0.0);
            let (amount, kind) = if *is_gauge { (*value, 'g') } else { (value - before, 'c') };
            // What could not be sent is still owed at the next report.
            if socket.send(format!("{name}:{amount}|{kind}\n").as_bytes()).is_ok() {
                self.reported.insert(name.clone(), *value);
            }
        }
    }

    fn write_csv(&mut self, samples: &[Sample]) -> std::io::Result<()> {
        let Some(file) = &mut self.csv else { return Ok(()) };
        let now = jiff::Timestamp::now();
        let lines =
            samples.iter().map(|Sample { name, value, .. }| format!("{now:.0},{name},{value}\n"));
        file.write_all(lines.collect::<String>().as_bytes())
    }
}

fn connect(address: &str) -> Result<UdpSocket> {
    let address = address.to_socket_addrs()?.next().context("the name has no address")?;
    let socket = UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
    socket.connect(address)?;
    Ok(socket)
}

fn open_csv(path: &std::path::Path) -> Result<File> {
    let mut file = File::options().create(true).append(true).open(path)?;
    if file.metadata()?.len() == 0 {
        file.write_all(b"time,metric,value\n")?;
    }
    Ok(file)
}

/// Reads our own Prometheus text, so that all three reporters always agree.
/// A histogram gives its sum and its count.
fn samples(text: &str, prefix: &str) -> Vec<Sample> {
    let (mut samples, mut is_gauge) = (Vec::new(), false);
    for line in text.lines() {
        if line.starts_with("# TYPE") {
            is_gauge = line.ends_with(" gauge");
        }
        let Some((series, value)) =
            line.strip_prefix(METRICS_PREFIX).and_then(|it| it.rsplit_once(' '))
        else {
            continue;
        };
        let (metric, labels) = series.split_once('{').unwrap_or((series, ""));
        if let (false, Ok(value)) = (metric.ends_with("_bucket"), value.parse()) {
            let values = labels.split('"').skip(1).step_by(2);
            let parts = [prefix, metric.trim_start_matches('_')].into_iter().chain(values);
            let name = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(".");
            samples.push(Sample { name, value, is_gauge });
        }
    }
    samples
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_become_parts_of_the_name() {
        let text = "# TYPE stackhasher_lag gauge\nstackhasher_lag{stage=\"bucket\"} 2\n\n\
            # TYPE stackhasher_seconds histogram\nstackhasher_seconds_bucket{le=\"1\"} 7\n\
            stackhasher_seconds_count 7\n";
        let expected = [
            Sample { name: "eu.lag.bucket".into(), value: 2.0, is_gauge: true },
            Sample { name: "eu.seconds_count".into(), value: 7.0, is_gauge: false },
        ];
        assert_eq!(samples(text, "eu"), expected);
    }
}
