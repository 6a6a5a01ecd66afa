//! The analyzer, from files in to crashes out.

mod builder;
mod causes;
mod causes_gcc;
mod damage;
mod diagnoses;
mod epilogues;
mod exidx;
mod fixtures;
mod inputs;
mod limits;
mod marks;
mod oracle;
mod public_paths;
mod records;
mod supplements;
mod support;
mod walks;
mod zero_ids;
