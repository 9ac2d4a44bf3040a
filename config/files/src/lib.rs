//! Readers of users' matrices, traces, captures and flows. Internal to optiq: no stable API.
#![forbid(unsafe_code)]

pub mod capture;
mod fault;
pub mod flows;
mod format;
pub mod matrix;
mod read_at;
mod sort;
mod table;
pub mod trace;
