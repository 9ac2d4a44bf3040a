//! What the words of headings and labels mean.

use crate::table::{Column, Heading, Kind, Synonyms};

/// How far down a heading is looked for.
pub const MOST_TITLES: usize = 100;

const PLACES: &str = "port rack node host tor pod switch server site router rank gpu nic vm ip mac \
    addr address id idx index name no num number flow";
const NOT_A_PORT: &str = "time timestamp date class type";

const fn column(name: &'static str, synonyms: Synonyms) -> Column {
    Column {
        synonyms: Some(synonyms),
        ..Column::required(name, Kind::Text)
    }
}

pub const SOURCE: Column = column(
    "src",
    Synonyms {
        words: "src source from input in origin sender ingress",
        hints: "i u row tx saddr node1",
        qualifiers: PLACES,
        unless: NOT_A_PORT,
    },
);
pub const DESTINATION: Column = column(
    "dst",
    Synonyms {
        words: "dst dest destination to output out target receiver egress",
        hints: "j v col column rx daddr node2 sink",
        qualifiers: PLACES,
        unless: NOT_A_PORT,
    },
);
const SIZE: Column = column(
    "size",
    Synonyms {
        words: "size cells demand bytes weight value volume traffic amount count",
        hints: "packets pkts flows bits octets kb mb gb kib mib gib length len payload data load \
            rate bandwidth bw throughput bps kbps mbps gbps pps share fraction total sum val qty w",
        qualifiers: "flow packet pkt message msg byte cell bit transfer transferred sent tx rx \
            offered avg mean peak n num number of in per s sec k m g",
        unless: "time timestamp date class type id",
    },
);

pub fn heading<'a>(names: impl Iterator<Item = &'a str>) -> Heading<3> {
    Heading::new(names, &[SOURCE, DESTINATION, SIZE])
}

/// Whether words are a sentence, such as "bytes from row to column" or "source x destination".
pub fn is_prose(words: &[&str]) -> bool {
    let words: Vec<String> = words.iter().map(|word| word.to_lowercase()).collect();
    let place = |known: &str| words.iter().position(|word| word == known);
    let joins = |word: &String| {
        let joiners = "x by vs and of the for is are between rows columns cols matrix list";
        !word.ends_with(|c: char| c.is_alphanumeric() || ")]".contains(c))
            || joiners.split(' ').any(|joiner| joiner == word)
    };
    let between = place("from").zip(place("to"));
    words.iter().any(joins) || between.is_some_and(|(from, to)| to > from + 1)
}

/// Whether all labels name this end of a circuit, as `out0` and `out1` do.
pub fn all_name(end: &Column, labels: &[&str]) -> bool {
    let names_it = |label: &&str| end.is_named(label.trim_end_matches(char::is_numeric));
    labels.iter().all(names_it)
}

/// Whether both have the same names, each once.
pub fn are_same(a: &[&str], b: &[&str]) -> bool {
    a.len() == b.len() && {
        let (mut a, mut b) = (a.to_vec(), b.to_vec());
        a.sort_unstable();
        b.sort_unstable();
        a == b && a.windows(2).all(|pair| pair[0] != pair[1])
    }
}

/// The labels without a last one that names a row or column of sums.
pub fn without_total<'a>(labels: &'a [&'a str]) -> &'a [&'a str] {
    let words = ["total", "totals", "grand total", "sum", "all"];
    match labels.split_last() {
        Some((last, others)) if words.iter().any(|word| word.eq_ignore_ascii_case(last)) => others,
        _ => labels,
    }
}
