//! Puts an interpreter's frames among the native ones.

use crash::Frame;
use unwind::InterpretedFrame;

/// Each goes before the native frame that runs it, and before the calls inlined into that.
pub fn insert(frames: &mut Vec<Frame>, interpreted: Vec<InterpretedFrame>) {
    if interpreted.is_empty() {
        return;
    }
    let mut interpreted = interpreted.into_iter().peekable();
    let mut index = 0;
    for frame in std::mem::take(frames) {
        while let Some(call) = interpreted.next_if(|call| call.native <= index) {
            frames.push(call.frame);
        }
        index += usize::from(!frame.inline);
        frames.push(frame);
    }
    frames.extend(interpreted.map(|call| call.frame));
}
