//! The types that every stage shares. Nothing here does I/O.

mod assertion;
mod borrow;
mod crash;
mod diagnosis;
mod error;
mod event;
mod fix;
mod fold;
mod frame;
mod id;
pub mod identity;
mod module;
mod program;
mod recorded;
mod release;
mod role;
mod signature;
mod status;
mod upload;
mod version;
mod wording;

pub use assertion::Assertion;
pub use borrow::Borrowed;
pub use crash::{Cause, Crash, Os, Report, Thread};
pub use diagnosis::{Blocked, Diagnosis, Failure, Kind, ThreadLabel};
pub use error::{ReadError, contain_panic};
pub use event::{Lane, PROCESSED, Processed, UploadEvent};
pub use fix::{Answer, Fix, FixState, Verdict};
pub use fold::{ThreadGroup, fold_threads, stack_order};
pub use frame::{Address, Frame, SourceLines, Trust, Variable};
pub use id::{BlobHash, BucketId, CrashId, UploadId};
pub use module::{BadModuleBase, MissingSymbols, Module, ModuleBase, SymbolStatus, base_name};
pub use recorded::Recorded;
pub use release::{Release, is_same_product};
pub use role::Role;
pub use signature::{NO_STACK, is_stackless};
pub use status::{BucketStatus, JobState};
pub use upload::{Attachment, Channel, Fields, Upload, UploadState};
pub use version::{NotAVersion, Version, compare_versions};
pub use wording::{counted, plural};

/// A string that is cheap to copy: a name resolved once is shared by every frame that has it.
pub type Text = std::sync::Arc<str>;

fn is_false(value: &bool) -> bool {
    !value
}
