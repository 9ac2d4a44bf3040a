//! `--dilation auto`: trials with every host at full speed, for the least dilation that is faithful.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_netns::{Host, Network};
use rustix::net::sockopt;

use super::trial::{join, run_trial};
use crate::results::Verdict;

const MOST_TRIALS: usize = 5;
/// A trial lasts for this long, or for so many frames if TCP needs that to fill its lines.
const TRIAL_TIME: Duration = Duration::from_millis(1000);
const TRIAL_FRAMES: f64 = 150.0;
const LONGEST_TRIAL: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(20);
const WRITE_BYTES: usize = 128 << 10;
/// The load on the hosts' cores at full lines that leaves room for dearer programs than the trial's.
const ROOMY_LOAD: f64 = 0.7;
/// Running in real time is worth much, so it need leave less.
const REAL_TIME_LOAD: f64 = 0.95;
/// By how much a dilation is raised for lateness alone.
const STEP: f64 = 1.4;
const MOST_DILATION: u64 = 1_000_000;

/// `configure` gives the lab's configuration at a dilation.
pub fn least_dilation(
    hosts: u8,
    mtu: u32,
    configure: impl Fn(u64) -> Result<Config>,
) -> Result<u64> {
    search(|dilation| {
        let config = configure(dilation)?;
        let frame = Duration::from_nanos(config.fabric.frame.nanos());
        let time = (frame.mul_f64(TRIAL_FRAMES * dilation as f64)).clamp(TRIAL_TIME, LONGEST_TRIAL);
        let ((), summary) = run_trial(hosts, mtu, &config, |network| ring(network, time))
            .context("cannot measure this machine; give --dilation a number")?;
        let verdict = summary.verdict.unwrap_or_default();
        let percent = |share: Option<f64>| 100.0 * share.unwrap_or(0.0);
        tracing::info!(
            "dilation {dilation} is {}: lines {:.0}% busy, hosts' cores {:.0}%",
            verdict.headline(),
            percent(verdict.line_use),
            percent(verdict.host_load),
        );
        Ok(verdict)
    })
}

fn search(mut try_out: impl FnMut(u64) -> Result<Verdict>) -> Result<u64> {
    let mut dilation = 1;
    for _ in 0..MOST_TRIALS {
        let verdict = try_out(dilation)?;
        let load_at_full_lines = verdict.host_load.unwrap_or(0.0) / verdict.line_use.unwrap_or(1.0);
        let times = |factor: f64| ((dilation as f64 * factor).ceil() as u64).min(MOST_DILATION);
        // The hosts' work falls in proportion, so a faithful trial need not be repeated.
        let for_room = (load_at_full_lines / ROOMY_LOAD).max(1.0);
        match verdict.is_faithful() {
            true if dilation == 1 && load_at_full_lines <= REAL_TIME_LOAD => return Ok(1),
            true if for_room < STEP => return Ok(times(for_room)),
            _ => dilation = times(for_room.max(STEP)),
        }
    }
    tracing::warn!(
        "no trial was faithful, so the dilation of {dilation} is a guess, and far too high if the \
         machine is busy with something else; end that and try again, or give --dilation a number"
    );
    Ok(dilation)
}

/// Each host sends TCP to the next, as fast as it can.
fn ring(network: &Network, time: Duration) -> Result<()> {
    let hosts = &network.hosts;
    let connect = |(from, to): (&Host, &Host)| from.connect(to, to.addresses.ipv4.into(), PATIENCE);
    let pairs = hosts.iter().zip(hosts.iter().cycle().skip(1));
    // All at once, since a dilated handshake is slow.
    let flows = thread::scope(|scope| {
        let threads = Vec::from_iter(pairs.map(|pair| scope.spawn(move || connect(pair))));
        threads
            .into_iter()
            .map(join)
            .collect::<io::Result<Vec<_>>>()
    })?;
    thread::scope(|scope| {
        for (sender, receiver) in &flows {
            scope.spawn(move || until_shut(|bytes| (&*sender).write(bytes)));
            scope.spawn(move || until_shut(|bytes| (&*receiver).read(bytes)));
        }
        thread::sleep(time);
        for socket in flows
            .iter()
            .flat_map(|(sender, receiver)| [sender, receiver])
        {
            // What is still unsent is thrown away when the socket closes.
            let _ = sockopt::set_socket_linger(socket, Some(Duration::ZERO));
            let _ = socket.shutdown(Shutdown::Both);
        }
    });
    Ok(())
}

fn until_shut(mut transfer: impl FnMut(&mut [u8]) -> io::Result<usize>) {
    let mut bytes = vec![0; WRITE_BYTES];
    while let Ok(1..) | Err(ErrorKind::Interrupted) = transfer(&mut bytes).map_err(|it| it.kind()) {
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The choice for a machine whose hosts' core is just full at this dilation, and its trials.
    fn choice(full_at: f64, punctual_from: u64) -> (u64, usize) {
        let mut trials = 0;
        let dilation = search(|dilation| {
            let load = full_at / dilation as f64;
            trials += 1;
            let is_faithful = load < 1.0 && dilation >= punctual_from;
            let reason = serde_json::json!({"cause": "", "packets": 1, "share": 1, "text": ""});
            Ok(Verdict {
                reasons: Vec::from_iter(
                    (!is_faithful).then(|| serde_json::from_value(reason).unwrap()),
                ),
                host_load: Some(load.min(1.0)),
                line_use: Some(load.recip().min(1.0)),
                ..Verdict::default()
            })
        });
        (dilation.unwrap(), trials)
    }

    #[test]
    fn two_trials_find_a_dilation_with_room_on_any_machine() {
        assert_eq!(choice(0.9, 1), (1, 1));
        for full_at in [1.1, 3.0, 14.0, 250.0, 9000.0] {
            let (dilation, trials) = choice(full_at, 1);
            let load = full_at / dilation as f64;
            assert!(
                (0.5..=0.71).contains(&load) && trials == 2,
                "{full_at}: {dilation}"
            );
        }
    }

    #[test]
    fn lateness_raises_it_for_a_bounded_number_of_trials() {
        assert_eq!(choice(14.0, 30), (40, 4));
        assert_eq!(choice(0.1, u64::MAX).1, MOST_TRIALS);
    }
}
