//! Users' text in a CSV file.

use std::borrow::Cow;

/// Puts an apostrophe before what a spreadsheet would run as a formula.
pub fn text_cell(text: &str) -> Cow<'_, str> {
    match text.starts_with(['=', '+', '-', '@']) && text.parse::<i64>().is_err() {
        true => format!("'{text}").into(),
        false => text.into(),
    }
}
