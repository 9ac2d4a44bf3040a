//! What a run or a simulation leaves behind: the summary and the packet log.

mod figures;
mod files;
mod flows;
mod frames;
mod history;
mod network;
mod output_file;
mod packet_log;
mod summary;
mod text;
mod verdict;

pub use figures::{bit_rate, bytes, count, nanos, percent, short};
pub use files::Files;
pub use flows::{
    Completions, FlowSummary, Group, Percentiles, SIZE_CLASSES, SizeClass, Sizes, Starts,
};
pub use frames::{Frame, FrameSamples};
pub use history::History;
pub use network::{NetworkSummary, schedule_rows};
pub use output_file::OutputFile;
pub use packet_log::LogFormat;
pub use summary::{
    LogSummary, Mode, ModelSummary, PathSummary, PortSummary, Spread, Summary, VoqSummary,
};
pub use verdict::{Evidence, Reading, Verdict};
