//! The fields of one row of text, and the numbers in them.
//!
//! Unlike a strict CSV parser, this allows spaces around quotes, and columns set apart by spaces.

pub use optiq_config::text::is_comment;
use optiq_config::text::quote;
use optiq_config::units::parse_count;

/// As a separator it stands for any run of spaces and tabs.
pub const SPACES: u8 = b' ';

/// The length of the first row of `text` without its line end, or `None` if it does not end.
pub fn row_length(text: &[u8], separator: u8) -> Option<usize> {
    let is_comment = is_comment(text);
    let (mut quoted, mut may_open) = (false, !is_comment);
    text.iter().position(|&byte| {
        match byte {
            _ if is_comment => {}
            // A doubled quote closes and opens again.
            b'"' if quoted || may_open => (quoted, may_open) = (!quoted, true),
            _ if byte == separator => may_open = true,
            b' ' | b'\t' => {}
            _ => may_open = false,
        }
        !quoted && matches!(byte, b'\n' | b'\r')
    })
}

/// The fields without their quotes and padding. From field `width` on, ` #` starts a comment.
pub fn split(row: &str, separator: u8, width: usize) -> impl Iterator<Item = &str> {
    let separates = move |c: char| c == char::from(separator) || (separator == SPACES && c == '\t');
    let pads = move |c: char| c.is_whitespace() && (separator == SPACES || !separates(c));
    let mut rest = Some(row.trim_end_matches(pads));
    let mut count = 0;
    std::iter::from_fn(move || {
        let mut text = rest?.trim_start_matches(pads);
        count += 1;
        if count >= width {
            let end = text
                .starts_with("# ")
                .then_some(0)
                .or_else(|| text.find(" #"));
            text = end
                .filter(|_| !text.starts_with('"'))
                .map_or(text, |end| &text[..end]);
        }
        let mut quoted = false;
        let opens = text.starts_with('"');
        let end = text.find(|c| {
            quoted ^= opens && c == '"';
            !quoted && separates(c)
        });
        rest = end.map(|end| &text[end + 1..]);
        let field = text[..end.unwrap_or(text.len())].trim();
        let inside = |mark| field.strip_prefix(mark)?.strip_suffix(mark);
        Some(inside('"').or(inside('\'')).unwrap_or(field).trim())
    })
}

/// Reads `1000`, `1e3`, `1000.0` or `1 000`. An error says why not, and the cure.
pub fn number(field: &str, separator: u8) -> Result<u64, String> {
    if field.bytes().all(|byte| byte.is_ascii_digit())
        && let Ok(value) = field.parse()
    {
        return Ok(value);
    }
    let refuse = |why: &str| Err(format!("{} {why}", quote(field)));
    if field.is_empty() {
        return Err("is empty; fill it in, or remove the row".to_owned());
    }
    let is_grouped_by = |marks: &[char]| {
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        field.split_once(marks).is_some_and(|(first, rest)| {
            (1..=3).contains(&first.len())
                && digits(first)
                && !first.starts_with('0')
                && rest
                    .split(marks)
                    .all(|group| group.len() == 3 && digits(group))
        })
    };
    // Where commas separate the fields, a point can only be a decimal point.
    if is_grouped_by(&[',']) || (separator != b',' && is_grouped_by(&['.'])) {
        return refuse("could have decimals or thousands; write digits alone, like 1500");
    }
    let thousands_marks = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'];
    let plain = if is_grouped_by(&thousands_marks) {
        field.replace(thousands_marks, "")
    } else {
        field.replacen(',', ".", 1)
    };
    parse_count(&plain).or_else(|_| match plain.replace('−', "-").parse::<f64>() {
        Ok(value) if value.is_sign_negative() => refuse("is negative; write 0 or more"),
        Ok(value) if value >= u64::MAX as f64 => refuse("is too large for 64 bits; lower it"),
        Ok(value) if !value.is_nan() => refuse("is not a whole number; round it"),
        _ => refuse("is not a number; write digits alone, like 1500"),
    })
}
