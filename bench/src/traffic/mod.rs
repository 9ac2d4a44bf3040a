//! The packet generator and sink.

mod endpoint;
mod load;
mod sink;
mod source;
mod trial;
mod wire;

pub use endpoint::{Endpoint, Place};
pub use load::{Load, Pace, Pattern, Sizes, parse_time};
pub use sink::{Receipt, Sink};
pub use source::{Offer, Source};
pub use trial::{Outcome, Tester};
pub use wire::{Address, blank_packet, mac_text};
