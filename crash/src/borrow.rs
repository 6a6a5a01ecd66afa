//! What a crash takes from its lesser reports, and how it gives that back.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::{Crash, Frame, Thread};

/// A part of a crash that came from another report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Borrowed {
    Message,
    CrashedAt,
    FaultAddress,
    Pid,
    Product,
    Version,
    ThreadName,
    /// The last of `threads`, named [`Thread::JAVA`].
    JavaFrames,
    Kind,
    Exception,
    /// One with a cause, in place of one without.
    Diagnosis,
    /// `log_line` and `log_before`.
    Log,
}

impl Crash {
    /// Takes from a lesser report what this lacks, and lists that in `borrowed`.
    pub fn borrow_from(&mut self, other: &Crash) {
        fn fill<T: Clone>(own: &mut Option<T>, other: Option<&T>) -> bool {
            let takes = own.is_none() && other.is_some();
            if takes {
                *own = other.cloned();
            }
            takes
        }
        let message = other.message.as_ref().filter(|_| other.own_words().is_some());
        let taken = [
            (Borrowed::Message, fill(&mut self.message, message)),
            (Borrowed::CrashedAt, fill(&mut self.crashed_at, other.crashed_at.as_ref())),
            (Borrowed::FaultAddress, fill(&mut self.fault_address, other.fault_address.as_ref())),
            (Borrowed::Pid, fill(&mut self.pid, other.pid.as_ref())),
            (Borrowed::Product, fill(&mut self.product, other.product.as_ref())),
            (Borrowed::Version, fill(&mut self.version, other.version.as_ref())),
            (Borrowed::ThreadName, fill(&mut self.thread_name, other.thread_name.as_ref())),
            (Borrowed::Kind, fill(&mut self.kind, other.kind.as_ref())),
            (Borrowed::Exception, fill(&mut self.exception, other.exception.as_ref())),
            (Borrowed::Diagnosis, self.borrow_diagnosis(other)),
            (Borrowed::Log, self.borrow_log(other)),
        ];
        self.borrowed.extend(taken.into_iter().filter(|(_, takes)| *takes).map(|(part, _)| part));
        if self.format != "hs_err" {
            self.borrow_java_frames(other.java_frames());
        }
        self.borrowed.sort_unstable();
    }

    /// Leaves the crash exactly as it was before any [`Crash::borrow_from`].
    pub fn drop_borrowed(&mut self) {
        for part in std::mem::take(&mut self.borrowed) {
            match part {
                Borrowed::Message => self.message = None,
                Borrowed::CrashedAt => self.crashed_at = None,
                Borrowed::FaultAddress => self.fault_address = None,
                Borrowed::Pid => self.pid = None,
                Borrowed::Product => self.product = None,
                Borrowed::Version => self.version = None,
                Borrowed::ThreadName => self.thread_name = None,
                Borrowed::Kind => self.kind = None,
                Borrowed::Exception => self.exception = None,
                Borrowed::Diagnosis => self.diagnosis = self.own_diagnosis.take(),
                Borrowed::Log => (self.log_line, self.log_before) = (None, Vec::new()),
                Borrowed::JavaFrames => drop(self.threads.pop_if(|thread| thread.is_java())),
            }
        }
    }

    /// The crash as its own report has it. Buckets go by this, so that a join moves no crash.
    pub fn without_borrowed(&self) -> Cow<'_, Crash> {
        let mut own = Cow::Borrowed(self);
        if !self.borrowed.is_empty() {
            own.to_mut().drop_borrowed();
        }
        own
    }

    /// The message, unless that is only a debugger's word for the signal.
    pub fn own_words(&self) -> Option<&str> {
        self.message.as_deref().filter(|message| !only_names_a_signal(message))
    }

    fn borrow_diagnosis(&mut self, other: &Crash) -> bool {
        let takes = self.failure().is_none() && other.failure().is_some();
        if takes {
            self.own_diagnosis = std::mem::replace(&mut self.diagnosis, other.diagnosis.clone());
        }
        takes
    }

    /// The number and the lines are of one log, so they come together.
    fn borrow_log(&mut self, other: &Crash) -> bool {
        let has_log = |crash: &Crash| crash.log_line.is_some() || !crash.log_before.is_empty();
        let takes = !has_log(self) && has_log(other);
        if takes {
            (self.log_line, self.log_before) = (other.log_line, other.log_before.clone());
        }
        takes
    }

    /// The console's summary has one frame at most, so a longer stack replaces a shorter.
    fn borrow_java_frames(&mut self, frames: Vec<Frame>) {
        if frames.len() <= self.java_frames().len() {
            return;
        }
        if self.borrowed.contains(&Borrowed::JavaFrames) {
            self.threads.pop_if(|thread| thread.is_java());
        } else {
            self.borrowed.push(Borrowed::JavaFrames);
        }
        self.threads.push(Thread { id: None, name: Some(Thread::JAVA.to_owned()), frames });
    }

    fn java_frames(&self) -> Vec<Frame> {
        if self.format == "hs_err" {
            let is_java = |frame: &&Frame| {
                frame.module.is_none() && frame.function.as_ref().is_some_and(|it| it.contains('.'))
            };
            return self.frames.iter().filter(is_java).cloned().collect();
        }
        let thread = self.threads.last().filter(|_| self.borrowed.contains(&Borrowed::JavaFrames));
        thread.map(|thread| thread.frames.clone()).unwrap_or_default()
    }
}

impl Thread {
    fn is_java(&self) -> bool {
        self.name.as_deref() == Some(Self::JAVA)
    }
}

/// A debugger's wording of the reason would take the place of what the program said.
fn only_names_a_signal(message: &str) -> bool {
    matches!(
        message,
        "Aborted"
            | "Segmentation fault"
            | "Bus error"
            | "Illegal instruction"
            | "Arithmetic exception"
            | "Floating point exception"
            | "Trace/breakpoint trap"
            | "Access violation"
    )
}
