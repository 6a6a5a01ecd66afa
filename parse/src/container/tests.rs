//! Unpacking, from archives built here.
