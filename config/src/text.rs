//! Users' text: the one place that decodes files, and that quotes their words in messages.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, as UTF-8.
///
/// Bytes of any other encoding pass unchanged, for the parser to refuse where they matter.
pub fn decode(mut source: impl Read) -> io::Result<impl Read> {
    let mut start = Vec::with_capacity(4);
    source.by_ref().take(4).read_to_end(&mut start)?;
    let unmarked: Option<&'static Encoding> = match start[..] {
        [1..=0x7f, 0, _, 0] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, _] => Some(UTF_16BE),
        _ => None,
    };
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(io::Cursor::new(start).chain(source)))
}

/// Reads a whole file through [`decode`], refusing one of more than `limit` bytes.
pub fn read_all(source: impl Read, limit: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    decode(source)?.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {} KiB",
            limit >> 10
        )));
    }
    Ok(String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}

/// Whether a line is a `#` comment, and not a row that starts with a spreadsheet's error value.
#[inline]
pub fn is_comment(line: &[u8]) -> bool {
    const ERRORS: [&str; 8] = [
        "N/A", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!", "NULL!", "SPILL!",
    ];
    line.trim_ascii_start()
        .strip_prefix(b"#")
        .is_some_and(|rest| {
            // A number too wide for its column is saved as ####.
            let hashes = rest.iter().take_while(|&&byte| byte == b'#').count();
            let is_too_wide =
                hashes > 0 && matches!(rest[hashes..], [b',' | b';' | b'\t', b'0'..=b'9', ..]);
            !is_too_wide
                && !ERRORS
                    .iter()
                    .any(|error| rest.starts_with(error.as_bytes()))
        })
}

/// Puts a user's text in quotes for a message: shortened, and with control characters escaped.
pub fn quote(text: &str) -> String {
    const SHOWN: usize = 60;
    let shown: String = text.chars().take(SHOWN).collect();
    let more = if shown.len() < text.len() { "…" } else { "" };
    format!("{shown:?}{more}")
}

/// Quoted if need be, so that a command can be pasted whatever a file was called.
pub fn shell_quote(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "+,-./:=@_".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// The known word that is closest to a mistyped one.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(60).collect::<String>().to_lowercase();
    let likeness = |candidate: &str| {
        let contained = word.len() > 2 && (candidate.contains(&word) || word.contains(candidate));
        strsim::normalized_damerau_levenshtein(&word, candidate) + if contained { 0.4 } else { 0.0 }
    };
    known
        .into_iter()
        .min_by(|a, b| likeness(b).total_cmp(&likeness(a)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_reads_alike() {
        let text = "frame = 20µs\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            text.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", text.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
        ] {
            assert_eq!(read_all(&bytes[..], 100).unwrap(), text);
        }
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_all(io::repeat(b'x'), 2048).unwrap_err();
        assert!(error.to_string().contains("2 KiB"));
    }

    #[test]
    fn quoted_text_cannot_steer_a_terminal() {
        assert_eq!(quote("a\x1b[2J\n"), r#""a\u{1b}[2J\n""#);
    }

    #[test]
    fn a_word_stays_one_word_in_a_shell() {
        assert_eq!(shell_quote("--frame=20µs"), "--frame=20µs");
        assert_eq!(shell_quote(""), "''");
        assert_eq!(shell_quote("it's $HOME; x"), r"'it'\''s $HOME; x'");
    }

    #[test]
    fn part_of_a_key_finds_the_key() {
        let keys = ["frame", "release", "reconfiguration_delay"];
        assert_eq!(nearest("delay", keys), Some("reconfiguration_delay"));
        assert_eq!(nearest("Fram", keys), Some("frame"));
    }
}
