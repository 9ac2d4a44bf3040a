//! Lays a schedule over several uplinks, end to end.

use crate::{Cells, Schedule, Tick};

/// A configuration, or a part of one, on one uplink.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    /// When the configuration's hold would start on a single uplink.
    pub unlaid: Tick,
    pub start: Tick,
    pub uplink: usize,
    pub hold: Cells,
}

/// Writes the pieces by configuration, and then by time. Each cut costs one more dark time, so on k
/// uplinks a schedule of length L takes (L + (k − 1)·C)/k, rounded up.
pub(super) fn lay(schedule: &Schedule, delay: Cells, uplinks: usize, pieces: &mut Vec<Piece>) {
    let cuts = uplinks as u64 - 1;
    let full = Tick((schedule.length(delay).0 + cuts * delay.0).div_ceil(uplinks as u64));
    let (mut uplink, mut free, mut unlaid) = (0, Tick(0), Tick(0));
    pieces.clear();
    for configuration in schedule.configurations() {
        let (first, mut left) = (pieces.len(), configuration.hold);
        unlaid = unlaid + delay;
        while left > Cells(0) || pieces.len() == first {
            if free + delay >= full && uplink + 1 < uplinks {
                (uplink, free) = (uplink + 1, Tick(0));
            }
            let start = free + delay;
            let hold = match uplink + 1 < uplinks {
                true => left.min(full - start),
                false => left,
            };
            pieces.push(Piece {
                unlaid,
                start,
                uplink,
                hold,
            });
            (free, left) = (start + hold, left - hold);
        }
        pieces[first..].sort_unstable_by_key(|piece| (piece.start, piece.uplink));
        unlaid = unlaid + configuration.hold;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn a_schedule_takes_at_most_its_share_and_one_dark_time() {
        let (mut random, mut pieces) = (Random(1), Vec::new());
        for _ in 0..5000 {
            let (delay, uplinks) = (Cells(random.below(30) as u64), 1 + random.below(64));
            let (mut schedule, longest) = (Schedule::default(), 1 << random.below(12));
            for _ in 0..random.below(20) {
                schedule.push(Cells(1 + random.below(longest) as u64), []);
            }
            lay(&schedule, delay, uplinks, &mut pieces);

            let laid = pieces.chunk_by(|a, b| a.unlaid == b.unlaid);
            let holds = laid.map(|pieces| pieces.iter().map(|it| it.hold).sum::<Cells>());
            assert!(holds.eq(schedule.configurations().map(|it| it.hold)));
            pieces.sort_by_key(|piece| (piece.uplink, piece.start));
            let mut free = vec![Tick(0); uplinks];
            for piece in &pieces {
                assert!(piece.start >= free[piece.uplink] + delay);
                free[piece.uplink] = piece.start + piece.hold;
            }
            let most = schedule.length(delay).0.div_ceil(uplinks as u64) + delay.0;
            assert!(free.iter().all(|end| end.0 <= most));
        }
    }
}
