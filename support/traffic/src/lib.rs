//! Making and judging test traffic, with no I/O. Internal to optiq: no stable API.

mod search;
mod sequence;
mod udp;

pub use search::{LAG_NS, Limit, Measured, Search, Throughput, is_behind};
pub use sequence::{Arrival, Sequence};
pub use udp::{UDP_HEADERS, udp_headers};
