//! Readers of users' matrices, traces and captures. Internal to optiq: no stable API.
#![forbid(unsafe_code)]

pub mod capture;
mod fault;
mod format;
pub mod matrix;
mod table;
pub mod trace;
