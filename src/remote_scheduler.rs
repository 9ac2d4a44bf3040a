//! A scheduler that another thread or process serves on a Unix socket, as the Python package does.
//!
//! The server first sends a line with the scheduler's name. Each [`Question`] is then a line of JSON,
//! and gets one with its [`Answer`]. This is no part of the stable protocol.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Context;
use optiq_control::schedulers::BatchScheduler;
use optiq_control::{Cells, Circuit, Constraints, Demand, Schedule, Scheduler};
use serde::{Deserialize, Serialize};

#[derive(Serialize)]
struct Question {
    ports: usize,
    delay: u64,
    window: Option<u64>,
    /// The entries' places in the matrix, counted row by row.
    places: Vec<usize>,
    cells: Vec<u64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Answer {
    Schedule(Vec<(u64, Vec<(u16, u16)>)>),
    Failure(String),
}

#[derive(Clone)]
struct RemoteScheduler {
    /// A change of settings builds the scheduler again, on the same connection.
    server: Arc<Mutex<BufReader<UnixStream>>>,
    failure: Option<String>,
}

pub fn connect(path: &Path) -> anyhow::Result<BatchScheduler> {
    let greet = || {
        let mut server = BufReader::new(UnixStream::connect(path)?);
        io::Result::Ok((read_line(&mut server)?, server))
    };
    let (name, server) =
        greet().with_context(|| format!("cannot reach the scheduler at {}", path.display()))?;
    let remote = RemoteScheduler {
        server: Arc::new(Mutex::new(server)),
        failure: None,
    };
    let build = move || Box::new(remote.clone()) as Box<dyn Scheduler>;
    Ok(BatchScheduler::own(name.trim_end(), build).judged_by_its_schedules())
}

fn read_line(server: &mut BufReader<UnixStream>) -> io::Result<String> {
    let mut line = String::new();
    match server.read_line(&mut line)? {
        0 => Err(io::Error::other("it has hung up")),
        _ => Ok(line),
    }
}

impl RemoteScheduler {
    fn ask(&self, question: &Question) -> io::Result<Answer> {
        let mut server = self.server.lock().unwrap_or_else(PoisonError::into_inner);
        let mut line = serde_json::to_vec(question)?;
        line.push(b'\n');
        server.get_mut().write_all(&line)?;
        Ok(serde_json::from_str(&read_line(&mut server)?)?)
    }
}

impl Scheduler for RemoteScheduler {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        let (ports, entries) = (demand.ports(), demand.entries().iter());
        let place = |circuit: Circuit| circuit.input.index() * ports + circuit.output.index();
        let (places, cells) = entries.map(|it| (place(it.circuit), it.cells.0)).unzip();
        let question = Question {
            ports,
            delay: constraints.delay.0,
            window: constraints.room.map(|room| room.0),
            places,
            cells,
        };
        match self.ask(&question) {
            Ok(Answer::Schedule(configurations)) => {
                let circuit =
                    |(input, output): (u16, u16)| Circuit::between(input.into(), output.into());
                for (hold, pairs) in configurations {
                    schedule.push(Cells(hold), pairs.into_iter().map(circuit));
                }
            }
            Ok(Answer::Failure(why)) => self.failure = Some(why),
            Err(error) => self.failure = Some(format!("the scheduler does not answer: {error}")),
        }
    }

    fn take_failure(&mut self) -> Option<String> {
        self.failure.take()
    }
}
