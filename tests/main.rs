//! End-to-end tests of the real binary. Run them with `scripts/test`, which starts the servers that
//! they need and runs them on the default back ends and on Pravega, PostgreSQL and S3.

mod agent;
mod analyze;
mod buckets;
mod cases;
mod causes;
mod cluster;
mod connections;
mod deploy;
mod extract;
mod faults;
mod grouping;
mod harness;
mod interface;
mod jobs;
mod limits;
mod model;
mod monitoring;
mod outage;
mod pipeline;
mod poison;
mod probes;
mod records;
mod releases;
mod submit;
mod symbols;
mod triage;
mod upkeep;
mod upload;
mod web;
