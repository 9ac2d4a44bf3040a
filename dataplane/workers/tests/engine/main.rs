//! The switch on a virtual clock.
#![cfg(not(loom))]

mod batches;
mod classifier;
mod fixed;
mod hybrid;
mod limits;
mod overload;
mod receive_times;
mod rig;
mod threads;
mod traffic;
mod waits;
mod workers;
