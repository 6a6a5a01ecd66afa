//! Event streams and the loop that runs a stage.
