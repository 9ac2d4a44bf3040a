//! The reader of tables in text, for every kind of file that has one.
//!
//! `cells` cuts the text, `heading` finds columns by their names, and `number` reads the values.
//! They are applied to a [`Table`] that is in memory, or to a [`Stream`] of any length.

pub mod cells;
mod heading;
mod number;
mod stream;
pub mod whole;

pub use heading::{Column, Heading, Kind, Synonyms};
pub use number::{DecimalMark, Numbers, Scale, is_number, is_word, whole_number};
pub use stream::{Stream, StreamError};
pub use whole::{Row, Table};
