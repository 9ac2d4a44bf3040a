//! Fixed schedules, in optiq's JSON, Etalon's format and OpenOptics'.

use serde_json::Value;

use crate::ConfigError;
use crate::text::{is_comment, nearest, quote};
use crate::units::{Picos, parse_count, parse_duration};

const MAX_STEPS: usize = 65_536;
const MAX_SPAN: Picos = Picos::from_micros(3_600_000_000);
const MAX_SPAN_CELLS: u64 = 1 << 40;

/// A cycle of configurations that repeats from time 0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FixedSchedule {
    pub steps: Vec<Step>,
    /// As the user gave it, so that the run can be repeated.
    pub text: String,
    /// The slice, if the format has no durations of its own.
    pub slice: Option<Picos>,
}

/// A stretch of the cycle. With no circuits it is dark.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub span: Span,
    /// Inputs and their outputs: a matching.
    pub circuits: Vec<(u16, u16)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Time(Picos),
    /// The fabric's cell times, as `optiq schedule` prints them.
    Cells(u64),
}

impl FixedSchedule {
    /// Tells the format from the text. `slice` and `dark` fill in what a format does not say.
    pub fn parse(
        text: String,
        ports: usize,
        slice: Picos,
        dark: Picos,
    ) -> Result<Self, ConfigError> {
        let mut cycle = Cycle {
            ports,
            steps: Vec::new(),
        };
        let lines = lines(&text);
        let mut used_slice = None;
        if text.trim_start().starts_with('{') {
            cycle.read_json(&text, dark)?;
        } else if lines.iter().any(|(_, line)| line.contains('/')) {
            cycle.read_etalon(&lines)?;
        } else {
            cycle.read_openoptics(&lines, slice, dark)?;
            used_slice = Some(slice);
        }
        if cycle.steps.is_empty() {
            return Err(ConfigError::at(
                None,
                "the schedule takes no time; give it a configuration with a duration",
            ));
        }
        Ok(Self {
            steps: cycle.steps,
            text,
            slice: used_slice,
        })
    }
}

/// The lines that have more than a comment, with their numbers.
pub(crate) fn lines(text: &str) -> Vec<(usize, &str)> {
    let lines = text.split('\n');
    (1..)
        .zip(lines.flat_map(|line| line.trim_end_matches('\r').split('\r')))
        .map(|(number, line)| (number, without_comment(line)))
        .filter(|(_, line)| !line.is_empty())
        .collect()
}

/// Gives `take` the words of each row in OpenOptics' format. Python's brackets may stay around them.
pub(crate) fn each_row(
    lines: &[(usize, &str)],
    mut take: impl FnMut(&[&str]) -> Result<(), String>,
) -> Result<(), ConfigError> {
    let bracketed = lines.first().is_some_and(|(_, line)| line.starts_with('['));
    let mut row = Vec::new();
    for &(number, line) in lines {
        for piece in line.split_inclusive(']') {
            let is_gap = |c: char| c.is_whitespace() || ",;[]\"".contains(c);
            row.extend(piece.split(is_gap).filter(|word| !word.is_empty()));
            if !row.is_empty() && (!bracketed || piece.ends_with(']')) {
                take(&row).map_err(|why| ConfigError::at(Some(number), why))?;
                row.clear();
            }
        }
    }
    match lines.last() {
        Some(&(number, _)) if !row.is_empty() => Err(ConfigError::at(
            Some(number),
            "the last row has no closing bracket; add it",
        )),
        _ => Ok(()),
    }
}

/// The other end of a circuit, unless it is dark.
pub(crate) fn peer(word: &str) -> Result<Option<u64>, String> {
    let is_lit = !matches!(word, "-1" | "−1" | "-1.0");
    (is_lit.then(|| parse_count(word)).transpose())
        .map_err(|_| format!("{} is neither a port number nor -1", quote(word)))
}

pub(crate) fn check_slice(slice: Picos, dark: Picos) -> Result<(), String> {
    match dark < slice {
        true => Ok(()),
        false => Err(format!(
            "each slice of {slice} would be all dark; set `slice` above the reconfiguration_delay of {dark}"
        )),
    }
}

fn without_comment(line: &str) -> &str {
    let comment = line
        .find('#')
        .filter(|&at| is_comment(&line.as_bytes()[at..]));
    line[..comment.unwrap_or(line.len())].trim()
}

struct Cycle {
    ports: usize,
    steps: Vec<Step>,
}

impl Cycle {
    fn push(&mut self, span: Span, circuits: &[(u64, u64)]) -> Result<(), String> {
        let mut used = vec![[false; 2]; self.ports];
        for &(input, output) in circuits {
            for (side, port) in [input, output].into_iter().enumerate() {
                let Some(used) = used.get_mut(port as usize) else {
                    return Err(format!(
                        "there is no port {port}; the ports are 0 to {}",
                        self.ports - 1
                    ));
                };
                if std::mem::replace(&mut used[side], true) {
                    let side = ["input", "output"][side];
                    return Err(format!(
                        "{side} {port} is in two circuits at once; remove one"
                    ));
                }
            }
        }
        match span {
            Span::Time(Picos(0)) | Span::Cells(0) => return Ok(()),
            Span::Time(time) if time <= MAX_SPAN => {}
            Span::Cells(cells) if cells <= MAX_SPAN_CELLS => {}
            _ => {
                return Err(format!(
                    "a step may last at most {MAX_SPAN} or {MAX_SPAN_CELLS} cells; shorten it"
                ));
            }
        }
        if self.steps.len() == MAX_STEPS {
            return Err(format!(
                "the limit is {MAX_STEPS} steps, dark ones included; use fewer"
            ));
        }
        let circuits = circuits
            .iter()
            .map(|&(i, o)| (i as u16, o as u16))
            .collect();
        self.steps.push(Step { span, circuits });
        Ok(())
    }

    /// Reads a port number or −1 for each port, into pairs of position and value.
    fn positions<'a>(
        &self,
        words: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<(u64, u64)>, String> {
        let (mut pairs, mut count) = (Vec::new(), 0);
        for word in words {
            pairs.extend(peer(word)?.map(|port| (count, port)));
            count += 1;
        }
        if count != self.ports as u64 {
            return Err(format!(
                "a configuration has {count} entries and the switch {} ports; give one for each port, -1 if it is dark",
                self.ports
            ));
        }
        Ok(pairs)
    }

    /// A count, then pairs of microseconds and a configuration whose positions are outputs.
    fn read_etalon(&mut self, lines: &[(usize, &str)]) -> Result<(), ConfigError> {
        let words: Vec<(usize, &str)> = lines
            .iter()
            .flat_map(|&(number, line)| line.split_whitespace().map(move |word| (number, word)))
            .collect();
        let [(line, count), pairs @ ..] = &words[..] else {
            return Ok(());
        };
        if pairs.len() % 2 != 0 || parse_count(count) != Ok(pairs.len() as u64 / 2) {
            let message = format!(
                "Etalon's format is a count and then that many pairs, like \"2 180 1/0 20 -1/-1\", \
                 but here {} is followed by {} words",
                quote(count),
                pairs.len()
            );
            return Err(ConfigError::at(Some(*line), message));
        }
        for (index, pair) in pairs.chunks(2).enumerate() {
            let mut read = || {
                let time = parse_duration(&format!("{}us", pair[0].1))?;
                let flipped = self.positions(pair[1].1.split('/'))?;
                let circuits: Vec<_> = flipped
                    .iter()
                    .map(|&(output, input)| (input, output))
                    .collect();
                self.push(Span::Time(time), &circuits)
            };
            read().map_err(|why| {
                ConfigError::at(Some(pair[1].0), format!("pair {}: {why}", index + 1))
            })?;
        }
        Ok(())
    }

    /// A row for each slice, whose positions are inputs.
    fn read_openoptics(
        &mut self,
        lines: &[(usize, &str)],
        slice: Picos,
        dark: Picos,
    ) -> Result<(), ConfigError> {
        check_slice(slice, dark).map_err(|why| ConfigError::at(None, why))?;
        each_row(lines, |row| {
            let circuits = self.positions(row.iter().copied())?;
            self.push(Span::Time(dark), &[])?;
            self.push(Span::Time(Picos(slice.0 - dark.0)), &circuits)
        })
    }

    fn read_json(&mut self, text: &str, dark: Picos) -> Result<(), ConfigError> {
        let schedule: Value = serde_json::from_str(text).map_err(|error| {
            ConfigError::at(
                Some(error.line()),
                format!("this is not one JSON object: {error}"),
            )
        })?;
        let refuse = |why: String| ConfigError::at(None, why);
        let dark = match schedule.get("delay") {
            Some(delay) => span(delay).map_err(|why| refuse(format!("delay: {why}")))?,
            None => Span::Time(dark),
        };
        let Some(configurations) = schedule["configurations"].as_array() else {
            let keys = schedule
                .as_object()
                .into_iter()
                .flatten()
                .map(|(key, _)| &key[..]);
            let found = nearest("configurations", keys).unwrap_or_default();
            return Err(refuse(format!(
                "the list \"configurations\" is missing; the nearest key is {}",
                quote(found)
            )));
        };
        for (index, configuration) in configurations.iter().enumerate() {
            let mut read = || {
                let hold = span(&configuration["hold"]).map_err(|why| format!("hold: {why}"))?;
                let circuits: Vec<(u64, u64)> =
                    serde_json::from_value(configuration["circuits"].clone())
                        .map_err(|_| "circuits: give a list of [input, output] pairs")?;
                self.push(dark, &[])?;
                self.push(hold, &circuits)
            };
            read().map_err(|why| refuse(format!("configuration {}: {why}", index + 1)))?;
        }
        Ok(())
    }
}

fn span(value: &Value) -> Result<Span, String> {
    match value {
        Value::String(text) => parse_duration(text).map(Span::Time),
        Value::Number(cells) => parse_count(&cells.to_string()).map(Span::Cells),
        _ => Err("give a number of cells, or a time like \"180us\"".to_owned()),
    }
}
