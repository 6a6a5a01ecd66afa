//! Where each 64-bit CPython keeps what a traceback needs, by `offsetof` on its own headers.

#[derive(Clone, Copy)]
pub struct Layout {
    /// The second number of the version.
    pub minor: u8,
    /// What a build without the global lock adds to the head of each object.
    pub head: u64,
    /// In a thread's state: `pthread_self`, which the kernel's id follows from 3.11 on.
    pub thread: u64,
    /// In a thread's state, or in 3.11 and 3.12 in its innermost record of a native call.
    pub top_frame: u64,
    pub frame: FrameLayout,
    pub code: CodeLayout,
}

#[derive(Clone, Copy)]
pub struct FrameLayout {
    pub caller: u64,
    pub code: u64,
    pub instruction: u64,
    /// The byte that marks the first frame of a native call of the interpreter.
    pub mark: u64,
}

/// Without [`Layout::head`], except for `size`. The name follows the file.
#[derive(Clone, Copy)]
pub struct CodeLayout {
    /// Before the instructions. Its type states it, which tells the version.
    pub size: u64,
    pub first_line: u64,
    pub file: u64,
    pub lines: u64,
}

const V9: Layout = Layout {
    minor: 9,
    head: 0,
    thread: 176,
    top_frame: 24,
    frame: FrameLayout { caller: 24, code: 32, instruction: 104, mark: 0 },
    code: CodeLayout { size: 176, first_line: 40, file: 104, lines: 120 },
};
const V10: Layout = Layout { minor: 10, frame: FrameLayout { instruction: 96, ..V9.frame }, ..V9 };
const V11: Layout = Layout {
    minor: 11,
    head: 0,
    thread: 152,
    top_frame: 8,
    frame: FrameLayout { caller: 48, code: 32, instruction: 56, mark: 68 },
    code: CodeLayout { size: 184, first_line: 72, file: 112, lines: 136 },
};
const V12: Layout = Layout {
    minor: 12,
    head: 0,
    thread: 136,
    top_frame: 0,
    frame: FrameLayout { caller: 8, code: 0, instruction: 56, mark: 70 },
    code: CodeLayout { size: 192, first_line: 68, ..V11.code },
};
const V13: Layout = Layout {
    minor: 13,
    thread: 152,
    top_frame: 72,
    code: CodeLayout { size: 200, ..V12.code },
    ..V12
};
const V14: Layout = Layout {
    minor: 14,
    frame: FrameLayout { mark: 74, ..V13.frame },
    code: CodeLayout { size: 208, ..V13.code },
    ..V13
};
const V13_FREE: Layout = Layout { head: 16, code: CodeLayout { size: 216, ..V13.code }, ..V13 };
const V14_FREE: Layout = Layout {
    head: 16,
    frame: FrameLayout { mark: 78, ..V14.frame },
    code: CodeLayout { size: 232, ..V14.code },
    ..V14
};

const V15: Layout = Layout { minor: 15, thread: 176, ..V14 };

pub const ALL: [Layout; 9] = [V9, V10, V11, V12, V13, V14, V15, V13_FREE, V14_FREE];

impl Layout {
    /// In a thread's state: the innermost of the records that lie in the interpreter's native
    /// frames. With it comes the place of each one's link to the next.
    pub fn native_calls(&self) -> Option<(u64, u64)> {
        match self.minor {
            10 => Some((48, 8)),
            11 => Some((56, 16)),
            12 => Some((56, 8)),
            _ => None,
        }
    }

    /// The size of a frame, where it is an object. Only this tells 3.9 from 3.10.
    pub fn frame_size(&self) -> Option<u64> {
        match self.minor {
            9 => Some(368),
            10 => Some(360),
            _ => None,
        }
    }
}
