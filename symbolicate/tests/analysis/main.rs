//! The analyzer, from files in to crashes out.

mod builder;
mod damage;
mod epilogues;
mod exidx;
mod fixtures;
mod inputs;
mod limits;
mod marks;
mod oracle;
mod public_paths;
mod records;
mod source_lines;
mod supplements;
mod support;
mod variables;
mod walks;
mod zero_ids;
