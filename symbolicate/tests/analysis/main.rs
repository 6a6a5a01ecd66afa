//! The analyzer, from files in to crashes out.

mod builder;
mod causes;
mod causes_gcc;
mod damage;
mod diagnoses;
mod endings;
mod epilogues;
mod exidx;
mod fixtures;
mod hangs;
mod inputs;
mod limits;
mod live;
mod marks;
mod oracle;
mod public_paths;
mod records;
mod runtimes;
mod snapshots;
mod source_lines;
mod stale;
mod supplements;
mod support;
mod variables;
mod walks;
mod zero_ids;
