//! What the Python package needs of Rust: optiq's commands, and quick readers and writers.

mod columns;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use optiq::embedded::{self, Interrupt, Invocation};
use optiq_config::Config;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict, PyList, PyString};

use crate::columns::Values;

const SIGNAL_CHECKS: Duration = Duration::from_millis(50);
/// For an interrupted command to close its files. One that takes longer ends in the background.
const GRACE: Duration = Duration::from_secs(1);
/// That of a program's main thread, on which the commands run otherwise.
const STACK_BYTES: usize = 8 << 20;

/// Runs the program, which `executable` and `leading` start again. Gives its exit code.
#[pyfunction]
fn main(executable: OsString, leading: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    embedded::main(Invocation {
        executable,
        leading,
        arguments,
    })
}

/// Runs a command on a thread of its own, while this one waits for it or for a signal.
#[pyfunction]
fn call(py: Python, arguments: Vec<OsString>) -> PyResult<(u8, String, String)> {
    let (interrupt, (sender, finished)) = (Interrupt::default(), mpsc::channel());
    let work = {
        let interrupt = interrupt.clone();
        move || drop(sender.send(embedded::call(arguments, interrupt)))
    };
    let thread = thread::Builder::new().name("optiq-call".into());
    thread.stack_size(STACK_BYTES).spawn(work)?;
    py.detach(move || {
        loop {
            match finished.recv_timeout(SIGNAL_CHECKS) {
                Ok(output) => return Ok((output.code, output.printed, output.said)),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("optiq panicked, which is a bug"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            // An interpreter that is shutting down has no signals to handle.
            if let Some(Err(signal)) = Python::try_attach(|py| py.check_signals()) {
                interrupt.raise();
                let _ = finished.recv_timeout(GRACE);
                return Err(signal);
            }
        }
    })
}

/// A summary's JSON as the commands print it.
#[pyfunction]
fn summary_text(json: &str) -> PyResult<String> {
    embedded::summary_text(json).map_err(|error| PyValueError::new_err(error.to_string()))
}

/// The text of a configuration file, from its keys in JSON.
#[pyfunction]
fn to_toml(json: &str) -> PyResult<String> {
    let settings = serde_json::from_str(json).map_err(|error| error.to_string());
    (settings.and_then(|settings| Config::json_to_toml(&settings))).map_err(PyValueError::new_err)
}

/// For each column of a CSV file: its NumPy type, its values, and a byte a row that is 1 if empty.
#[pyfunction]
fn read_columns(py: Python, path: PathBuf, texts: Vec<String>) -> PyResult<Bound<PyDict>> {
    let table = PyDict::new(py);
    for column in py.detach(|| columns::read(&path, &texts))? {
        let (kind, values) = match &column.values {
            Values::Whole(bytes) => ("int64", PyByteArray::new(py, bytes).into_any()),
            Values::Real(bytes) => ("float64", PyByteArray::new(py, bytes).into_any()),
            Values::Text(cells) => {
                let cells = cells.iter().map(|cell| PyString::new(py, cell));
                ("object", PyList::new(py, cells)?.into_any())
            }
        };
        let gaps = PyByteArray::new(py, &column.gaps);
        table.set_item(column.name, (kind, values, gaps))?;
    }
    Ok(table)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{call, main, read_columns, summary_text, to_toml};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
