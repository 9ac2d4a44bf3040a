//! RFC 2544's throughput: the highest rate at which no packet is lost.

use std::time::Duration;

use serde::Serialize;

const MOST_TRIALS: usize = 100;
/// A stall can put the generator behind at any rate, so it gets so many tries in a row.
const GENERATOR_TRIES: usize = 3;
/// A rate below this many packets a second counts as none.
const LEAST_RATE: f64 = 100.0;

/// A generator that ends further behind than both of these did not keep the rate.
const LAG_SHARE: f64 = 0.01;
pub const LAG_NS: u64 = 200_000;

pub fn is_behind(lag_ns: u64, elapsed_ns: u64) -> bool {
    lag_ns > LAG_NS && lag_ns as f64 > LAG_SHARE * elapsed_ns as f64
}

/// The outcome of one trial.
pub trait Measured {
    /// Who lost packets, if any were lost.
    fn loss(&self) -> Option<Limit>;

    /// The rate of each sender, if the generator did not keep the one that it was asked for.
    fn rate_if_behind(&self) -> Option<f64>;
}

/// Rates are in packets a second of each sender.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    pub ceiling: f64,
    /// It stops when the rates that passed and failed differ by this share.
    pub resolution: f64,
    pub trial: Duration,
    /// The length of the trial that the result must pass.
    pub final_trial: Duration,
}

/// What kept the rate from being higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    Loss,
    Generator,
    Sink,
    Ceiling,
}

impl Limit {
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Loss => "packets were lost at a higher rate",
            Self::Generator => "the generator was the limit, so the true rate may be higher",
            Self::Sink => "the sink was the limit, so the true rate may be higher",
            Self::Ceiling => "no higher rate was tried",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Throughput<T> {
    /// 0 if no rate passed.
    pub packets_per_second: f64,
    pub limit: Limit,
    pub trials: Vec<Trial<T>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Trial<T> {
    pub packets_per_second: f64,
    #[serde(flatten)]
    pub outcome: T,
}

impl Search {
    pub fn run<T: Measured, E>(
        &self,
        mut trial: impl FnMut(f64, Duration) -> Result<T, E>,
    ) -> Result<Throughput<T>, E> {
        let (mut passed, mut failed) = (0.0, self.ceiling);
        let (mut rate, mut time) = (self.ceiling, self.trial.min(self.final_trial));
        let mut found = Throughput {
            packets_per_second: 0.0,
            limit: Limit::Ceiling,
            trials: Vec::new(),
        };
        let mut tries = 0;
        while found.trials.len() < MOST_TRIALS {
            let outcome = trial(rate, time)?;
            let reached = outcome.rate_if_behind();
            let limit = outcome.loss().or(reached.map(|_| Limit::Generator));
            found.trials.push(Trial {
                packets_per_second: rate,
                outcome,
            });
            tries += 1;
            if limit == Some(Limit::Generator) && tries < GENERATOR_TRIES {
                continue;
            }
            tries = 0;

            if let Some(limit) = limit {
                found.limit = limit;
                if rate == passed {
                    // It passed a short trial only.
                    passed = 0.0;
                }
                // What the generator did send bounds the search better than what it was asked for.
                failed = reached.map_or(rate, |reached| reached.clamp(passed, rate));
            } else {
                passed = rate;
                if time == self.final_trial {
                    found.packets_per_second = rate;
                }
            }

            let is_close = failed - passed <= self.resolution * failed;
            if is_close && passed != found.packets_per_second {
                (rate, time) = (passed, self.final_trial);
            } else if is_close || failed < LEAST_RATE {
                break;
            } else {
                rate = passed.midpoint(failed);
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEARCH: Search = Search {
        ceiling: 1e6,
        resolution: 0.01,
        trial: Duration::from_secs(1),
        final_trial: Duration::from_secs(10),
    };

    #[derive(Debug)]
    struct Outcome(Option<Limit>, Option<f64>);

    impl Measured for Outcome {
        fn loss(&self) -> Option<Limit> {
            self.0
        }

        fn rate_if_behind(&self) -> Option<f64> {
            self.1
        }
    }

    /// Searches where the path, which has a buffer, the generator and the sink have these rates.
    fn search(path: f64, buffer: f64, generator: f64, sink: f64) -> Throughput<Outcome> {
        let trial = |rate: f64, time: Duration| {
            let packets = |rate: f64| (rate * time.as_secs_f64()) as u64;
            let sent = packets(rate.min(generator));
            let on_path = (sent > packets(path) + buffer as u64).then_some(Limit::Loss);
            let loss = on_path.or((sent > packets(sink)).then_some(Limit::Sink));
            Ok::<_, ()>(Outcome(loss, (rate > generator).then_some(generator)))
        };
        SEARCH.run(trial).unwrap()
    }

    #[track_caller]
    fn assert_found(found: &Throughput<Outcome>, rate: f64, limit: Limit) {
        let range = 0.99 * rate..=rate + 1.0;
        assert!(range.contains(&found.packets_per_second), "{found:?}");
        assert_eq!(found.limit, limit);
    }

    #[test]
    fn it_finds_the_rate_from_below_and_names_the_limit() {
        for path in [1234.0, 250_000.0, 333_333.0, 999_000.0] {
            assert_found(&search(path, 0.0, 9e9, 9e9), path, Limit::Loss);
        }
        assert_found(&search(2e5, 0.0, 3e5, 9e9), 2e5, Limit::Loss);
        assert_found(&search(5e5, 0.0, 3e5, 9e9), 3e5, Limit::Generator);
        assert_found(&search(5e5, 0.0, 9e9, 3e5), 3e5, Limit::Sink);
        assert_found(&search(9e9, 0.0, 9e9, 9e9), 1e6, Limit::Ceiling);
    }

    #[test]
    fn a_rate_that_a_buffer_carried_through_short_trials_does_not_stand() {
        assert_found(&search(1e5, 5e4, 9e9, 9e9), 1.05e5, Limit::Loss);
    }

    #[test]
    fn stalls_of_the_generator_do_not_lower_the_rate() {
        let mut trials = 0;
        let trial = |rate, _| {
            trials += 1;
            let stalled = (trials % GENERATOR_TRIES != 0).then_some(0.0);
            let loss = (rate > 3e5 && stalled.is_none()).then_some(Limit::Loss);
            Ok::<_, ()>(Outcome(loss, stalled))
        };
        assert_found(&SEARCH.run(trial).unwrap(), 3e5, Limit::Loss);
    }

    #[test]
    fn a_dead_path_has_no_rate() {
        let found = search(0.0, 0.0, 9e9, 9e9);
        assert_eq!((found.packets_per_second, found.limit), (0.0, Limit::Loss));
        assert!(found.trials.len() < 20);
    }
}
