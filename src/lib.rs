//! An optical input-queued switch: its schedulers, its simulator and the live switch.
//!
//! [`Settings`] hold a configuration. A [`Simulation`] runs it in virtual time and a [`Switch`]
//! on real ports, and both give a [`Summary`].
//!
//! A [`Demand`] says how many cells wait at each input for each output. A [`Scheduler`] turns it
//! into a [`Schedule`]: a sequence of matchings, each held for a time after a dark time.
//!
//! ```
//! use optiq::{Cells, Constraints, Demand, Schedule};
//!
//! let demand = Demand::from_rows(&[[100, 30, 0], [15, 0, 20], [0, 10, 0]])?;
//! let delay = Cells(10);
//!
//! let mut scheduler = optiq::scheduler("greedy").ok_or("no such scheduler")?;
//! let mut schedule = Schedule::default();
//! scheduler.schedule(&demand, Constraints::new(delay), &mut schedule);
//!
//! assert_eq!(schedule.length(delay), Cells(150));
//! assert_eq!(optiq::lower_bound(&demand, delay), Cells(150));
//! assert!(optiq::audit(&demand, &schedule)?.unserved.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To try a scheduler of your own, implement [`Scheduler`] and give it to
//! [`Settings::with_scheduler`], as `examples/own_scheduler.rs` does.
#![deny(missing_docs)]

mod api;
mod commands;
mod demo;
#[doc(hidden)]
pub mod embedded;
mod failure;
mod flows;
mod host;
mod input_file;
mod interrupt;
mod lab;
mod management;
mod messages;
mod metrics;
mod program;
mod progress;
mod remote_scheduler;
mod report;
mod results;
mod run;
mod selftest;
mod setup;
mod simulate;
mod socket_server;
mod stop;
mod svg;
mod timeline;
mod top;

pub use optiq_control::schedulers::{Audit, Optimum, ScheduleError, audit};
pub use optiq_control::{
    Cells, Circuit, Configuration, Constraints, Demand, DemandError, Entry, PortId, Schedule,
    Scheduler, lower_bound,
};

pub use self::api::{
    Error, Packet, Settings, Simulation, Summary, Switch, SwitchBuilder, Workload, optimal,
    scheduler, scheduler_names,
};
#[doc(hidden)]
pub use self::commands::command_line;
