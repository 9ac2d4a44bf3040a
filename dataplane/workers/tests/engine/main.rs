//! The switch on a virtual clock.
#![cfg(not(loom))]

mod batches;
mod classifier;
mod fabrics;
mod fixed;
mod hybrid;
mod limits;
mod line_rate;
mod network;
mod overload;
mod receive_times;
mod rig;
mod saturation;
mod threads;
mod traffic;
mod waits;
mod workers;
