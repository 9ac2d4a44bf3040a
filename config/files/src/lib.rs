//! Readers of users' matrices, traces and captures. Internal to optiq: no stable API.
#![forbid(unsafe_code)]

pub mod capture;
pub mod matrix;
pub mod trace;
