//! Finds columns by the names in a heading.

use optiq_config::text::quote;

/// A column that a reader looks for.
pub struct Column {
    /// Case and punctuation do not count, so `Received (ns)` is `received_ns`.
    pub name: &'static str,
    pub kind: Kind,
    pub is_required: bool,
    pub synonyms: Option<Synonyms>,
}

/// What [`Stream::next_values`](super::Stream::next_values) makes of a column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Whole,
    /// Its place among these words, counted from 1, or 0 for any other text.
    Word(&'static [&'static str]),
    /// Nothing.
    Text,
}

/// Other names for a column. Each field is a list of words, with spaces between them.
pub struct Synonyms {
    /// They name it as a first word, as in `Size (cells)`, or less surely among `qualifiers`.
    pub words: &'static str,
    /// They name it, alone or among `qualifiers`, only if no other column does.
    pub hints: &'static str,
    /// They add nothing to a name, as in `flow_size` or `dstrack`.
    pub qualifiers: &'static str,
    /// As a second word they make it another thing, as in `traffic_class`.
    pub unless: &'static str,
}

impl Column {
    pub const fn required(name: &'static str, kind: Kind) -> Self {
        Self {
            name,
            kind,
            is_required: true,
            synonyms: None,
        }
    }

    pub const fn optional(name: &'static str, kind: Kind) -> Self {
        Self {
            is_required: false,
            ..Self::required(name, kind)
        }
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.doubt(name).is_some()
    }

    /// How far `name` is from this column's own, if it can mean this column at all.
    fn doubt(&self, name: &str) -> Option<u8> {
        const LONGEST_NAME: usize = 100;
        fn letters(name: &str) -> impl Iterator<Item = char> {
            let letters = name.chars().filter(|c| c.is_alphanumeric());
            letters.map(|c| c.to_ascii_lowercase())
        }
        if letters(name).eq(letters(self.name)) {
            return Some(0);
        }
        let synonyms = self.synonyms.as_ref()?;
        let joined: String = letters(name).take(LONGEST_NAME).collect();
        let mut words = name.split([' ', '_', '-', '(', '[']);
        let mut next_is_in = |list: &str| {
            let word = words.next().unwrap_or("");
            list.split(' ')
                .any(|known| known.eq_ignore_ascii_case(word))
        };
        if next_is_in(synonyms.words) && !next_is_in(synonyms.unless) {
            return Some(0);
        }
        // Each word of the name must be known, so `hop_count` is no size.
        let all = [synonyms.words, synonyms.hints, synonyms.qualifiers];
        let mut doubts = vec![None; joined.len() + 1];
        doubts[0] = Some(u8::MAX);
        for (at, _) in joined.char_indices() {
            let Some(so_far) = doubts[at] else { continue };
            for (list, doubt) in all.into_iter().zip([1, 2, u8::MAX]) {
                for word in list
                    .split(' ')
                    .filter(|word| joined[at..].starts_with(word))
                {
                    let least = doubts[at + word.len()].get_or_insert(u8::MAX);
                    *least = so_far.min(doubt).min(*least);
                }
            }
        }
        doubts[joined.len()].filter(|&doubt| doubt < u8::MAX)
    }
}

/// A row of names, matched with the columns that a reader looks for.
pub struct Heading<const N: usize> {
    columns: &'static [Column; N],
    pub names: Vec<String>,
    /// For each column, the places of the names that fit it best.
    pub places: [Vec<usize>; N],
}

impl<const N: usize> Heading<N> {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>, columns: &'static [Column; N]) -> Self {
        let mut names: Vec<String> = names.map(str::to_owned).collect();
        while names.pop_if(|name| name.is_empty()).is_some() {}
        let places = columns.each_ref().map(|column| {
            let doubts: Vec<_> = names.iter().map(|name| column.doubt(name)).collect();
            let least = doubts.iter().flatten().min().copied();
            let fits_best = |&place: &usize| least.is_some() && doubts[place] == least;
            (0..names.len()).filter(fits_best).collect()
        });
        Self {
            columns,
            names,
            places,
        }
    }

    /// How many of the required columns it names.
    pub fn found(&self) -> usize {
        let all = self.columns.iter().zip(&self.places);
        all.filter(|(column, places)| column.is_required && !places.is_empty())
            .count()
    }

    /// The place of each column. Refuses a required one that is missing, and any that is there twice.
    pub fn resolve(&self) -> Result<[Option<usize>; N], String> {
        for (column, places) in self.columns.iter().zip(&self.places) {
            let name = column.name;
            match places[..] {
                [] if column.is_required => {
                    let names = quote(&self.names.join(","));
                    return Err(format!(
                        "there is no column `{name}` among {names}; add one, or give that name to \
                         the one that is"
                    ));
                }
                [first, second, ..] => {
                    let [first, second] = [first, second].map(|place| quote(&self.names[place]));
                    return Err(format!(
                        "two columns are named `{name}`, {first} and {second}; rename or remove one"
                    ));
                }
                _ => {}
            }
        }
        Ok(self.places.each_ref().map(|places| places.first().copied()))
    }

    /// Whether a row is this heading again, as in files that were joined.
    pub fn is_repeated_by(&self, cells: &[&str]) -> bool {
        let is_named = |(column, places): (&Column, &Vec<usize>)| {
            let named = |&place: &usize| cells.get(place).is_some_and(|cell| column.is_named(cell));
            places.iter().all(named)
        };
        self.columns.iter().zip(&self.places).all(is_named)
    }

    pub fn wrong_width(&self, cells: &[&str]) -> String {
        format!(
            "the header has {} fields and this row has {}: {}; give it one for each column, or \
             start the line with # to leave it out",
            self.names.len(),
            cells.len(),
            quote(&cells.join(","))
        )
    }
}
