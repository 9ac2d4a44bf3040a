//! Matrix Market files, whose first line says how to read the rest.

use super::entries::{Matrix, Options, Sizes, check_widths};
use crate::fault::Fault;
use crate::table::cells::SPACES;
use crate::table::{Table, whole_number};

/// The text from its banner on, if it has one.
pub fn starts_at(text: &str) -> Option<&str> {
    const BANNER: &[u8] = b"%MatrixMarket";
    const LONGEST_PREAMBLE: usize = 4096;
    let mut starts = text.as_bytes().windows(BANNER.len()).take(LONGEST_PREAMBLE);
    Some(&text[starts.position(|start| start.eq_ignore_ascii_case(BANNER))?..])
}

pub fn read(text: &str, options: Options) -> Result<Matrix, Fault> {
    let banner = text.split_whitespace().skip(2).take(3);
    let banner: Vec<String> = banner.map(str::to_lowercase).collect();
    let banner: Vec<&str> = banner.iter().map(String::as_str).collect();
    let [
        layout @ ("coordinate" | "array"),
        "integer" | "unsigned-integer" | "real" | "double",
        symmetry @ ("general" | "symmetric"),
    ] = banner[..]
    else {
        let cause = "this kind of Matrix Market file holds no demand; save one that is integer or real, and general or symmetric";
        return Err(Fault::at(text, cause));
    };
    let (is_sparse, is_symmetric) = (layout == "coordinate", symmetry == "symmetric");
    let table = Table::new(text, SPACES)?;
    let (shape, body) = (&table.rows[0], &table.rows[1..]);
    let whole = |cell: &str| {
        whole_number(cell, b',')
            .map(|number| number as usize)
            .map_err(|why| Fault::at(cell, why))
    };
    let numbers: Vec<usize> = shape
        .iter()
        .map(|cell| whole(cell))
        .collect::<Result<_, _>>()?;
    let ports = numbers[0];
    let mut entries = Vec::new();
    check_widths(body, if is_sparse { 3 } else { 1 })?;
    let is_complete = if is_sparse {
        let port = |cell: &str| match whole(cell)? {
            number if (1..=ports).contains(&number) => Ok(number - 1),
            number => Err(Fault::at(
                cell,
                format!(
                    "{number} is outside the matrix; number its rows and columns from 1 to {ports}"
                ),
            )),
        };
        for row in body {
            entries.push((port(row[0])?, port(row[1])?, row[2]));
        }
        numbers == [ports, ports, body.len()]
    } else {
        // Column after column, and of a symmetric matrix only the lower triangle.
        let column = |output| {
            (if is_symmetric { output } else { 0 }..ports).map(move |input| (input, output))
        };
        let mut pairs = (0..ports).flat_map(column);
        entries.extend(
            body.iter()
                .zip(&mut pairs)
                .map(|(row, (input, output))| (input, output, row[0])),
        );
        numbers == [ports, ports] && entries.len() == body.len() && pairs.next().is_none()
    };
    if !is_complete || ports == 0 {
        let cause = format!(
            "this is not the size of a square matrix with the {} entries below; save all of a square one",
            body.len()
        );
        return Err(Fault::at(shape[0], cause));
    }
    let mirrored = entries
        .iter()
        .filter(|(input, output, _)| is_symmetric && input != output);
    let mirrored = mirrored.map(|&(input, output, size)| (output, input, size));
    let sizes = Sizes::new(options, SPACES, std::iter::empty());
    sizes.add_up(shape[0], ports, entries.iter().copied().chain(mirrored))
}
