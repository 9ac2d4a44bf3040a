//! Cuts text into rows and cells.
//!
//! Unlike a strict CSV parser, this allows comments, spaces around quotes, and columns set apart by
//! spaces.

use optiq_config::text::is_comment;

/// As a separator it stands for any run of spaces and tabs.
pub const SPACES: u8 = b' ';
pub const UNCLOSED_QUOTE: &str = "a quote opens and never closes; close it, or remove it";

/// The length of the first row of `text` without its line end, or `None` if a quote stays open.
pub fn row_length(text: &[u8], separator: u8) -> Option<usize> {
    let ends_line = |byte: &u8| matches!(byte, b'\n' | b'\r');
    let line = &text[..text.iter().position(ends_line).unwrap_or(text.len())];
    if !line.contains(&b'"') || comment(&String::from_utf8_lossy(line)).is_some() {
        return Some(line.len());
    }
    let (mut quoted, mut may_open) = (false, true);
    let end = text.iter().position(|&byte| {
        match byte {
            // A doubled quote closes and opens again.
            b'"' if quoted || may_open => (quoted, may_open) = (!quoted, true),
            _ if byte == separator => may_open = true,
            b' ' | b'\t' => {}
            _ => may_open = false,
        }
        !quoted && ends_line(&byte)
    });
    end.or((!quoted).then_some(text.len()))
}

/// A row's cells, without their quotes and padding.
pub fn split(row: &str, separator: u8) -> impl Iterator<Item = &str> {
    let separates = move |c: char| c == char::from(separator) || (separator == SPACES && c == '\t');
    let pads = move |c: char| is_blank(c) && (separator == SPACES || !separates(c));
    let mut rest = Some(row.trim_end_matches(pads));
    std::iter::from_fn(move || {
        let text = rest?.trim_start_matches(pads);
        let (opens, mut quoted) = (text.starts_with('"'), false);
        let end = text.find(|c| {
            quoted ^= opens && c == '"';
            !quoted && separates(c)
        });
        rest = end.map(|end| &text[end + 1..]);
        Some(unquote(trim(&text[..end.unwrap_or(text.len())])))
    })
}

/// Joined files keep their byte-order marks, and DOS ends a file with a Control-Z.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(is_blank)
}

pub fn unquote(cell: &str) -> &str {
    let inside = |quote| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, trim)
}

/// The text of a line that is all comment.
pub fn comment(line: &str) -> Option<&str> {
    let line = trim(line);
    match line.strip_prefix('#') {
        Some(rest) => is_comment(line.as_bytes()).then_some(rest.trim_start_matches('#')),
        None => line.strip_prefix('%').or_else(|| line.strip_prefix("//")),
    }
}

/// A row without the comment at its end. That follows a number, so that a label can be "rack #1".
pub fn before_comment(row: &str) -> &str {
    let (mut quoted, mut previous) = (false, 0);
    let start = row.match_indices('#').find(|&(at, _)| {
        quoted ^= row[previous..at].matches('"').count() % 2 == 1;
        previous = at;
        let before = row[..at].trim_end();
        let follows_number = before.ends_with(|c: char| c.is_ascii_digit() || c == '"');
        !quoted && before.len() < at && follows_number && is_comment(&row.as_bytes()[at..])
    });
    start.map_or(row, |(at, _)| row[..at].trim_end())
}
