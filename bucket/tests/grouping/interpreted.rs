//! An interpreter's frames among the native ones.

use bucket::{FrameUse, Rules, explain};
use crash::Frame;

use crate::{fingerprint, segv};

#[test]
fn they_change_no_signature_and_keep_the_explanation_in_step() {
    let native = segv("ext!decode; python3!_PyEval_EvalFrameDefault; app!run; app!serve");
    let mut mixed = native.clone();
    mixed.frames.insert(1, Frame { interpreted: true, ..Frame::named("load") });
    assert_eq!(fingerprint(&mixed).key(), fingerprint(&native).key());

    let mut expected = explain(&native, &Rules::default()).frames;
    assert_eq!(expected[2], FrameUse::Signature);
    expected.insert(1, FrameUse::Skipped { rule: "interpreted".into() });
    assert_eq!(explain(&mixed, &Rules::default()).frames, expected);
}
