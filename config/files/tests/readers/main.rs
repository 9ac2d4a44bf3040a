//! The readers, on files as users have them.

mod captures;
mod cures;
mod flow_files;
mod headings;
mod matrices;
mod traces;

use optiq_config::text;
use optiq_files::matrix::{self, Matrix, MatrixError, Options};

fn input(name: &str) -> Vec<u8> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/inputs");
    std::fs::read(format!("{folder}/{name}")).unwrap()
}

fn read(file: impl AsRef<[u8]>, options: Options) -> Result<Matrix, MatrixError> {
    matrix::read(&text::read_all(file.as_ref(), 1 << 24).unwrap(), options)
}

/// Such as "0>1:5 1>0:7", by labels if there are any.
fn flows(matrix: &Matrix) -> String {
    let flows = matrix.demand.entries().iter().map(|entry| {
        let (from, to, size) = (entry.circuit.input, entry.circuit.output, entry.cells.0);
        match &matrix.labels {
            Some(labels) => format!(
                "{}>{}:{size}",
                labels.inputs[from.index()],
                labels.outputs[to.index()]
            ),
            None => format!("{from}>{to}:{size}"),
        }
    });
    flows.collect::<Vec<_>>().join(" ")
}
