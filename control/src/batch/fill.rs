//! How well a plan for a frame keeps the saturated lines busy.

/// How busy a saturated line is kept, if a schedule can.
const PROMISED_PERCENT: u64 = 98;
/// Turns aim higher, so that the promise holds over a short time too.
const AIMED_PERCENT: u64 = 99;
/// The part of a frame that saturated lines may lose before the usual plan is given up.
const BORNE_PERCENT: u64 = 25;
/// A loss is forgotten after so many frames without another.
const MEMORY_FRAMES: u64 = 2;

#[derive(Clone, Copy)]
pub(super) struct Fill {
    /// What the saturated line that fares worst gets of its due.
    pub least_percent: u64,
    /// The cells for the saturated lines, and for all.
    pub saturated_cells: u64,
    pub cells: u64,
    /// Whether an input has more than T cells that the outputs have room for.
    pub is_input_bound: bool,
}

impl Fill {
    pub fn is_enough(self) -> bool {
        self.least_percent >= PROMISED_PERCENT
    }

    pub fn is_ample(self) -> bool {
        self.least_percent >= AIMED_PERCENT
    }

    pub fn beats(self, other: Self) -> bool {
        let rank = |it: Self| (it.is_ample(), it.is_enough(), it.saturated_cells);
        rank(self) > rank(other)
    }

    /// Fewer configurations make some VOQs wait longer, so they must carry clearly more. Or they
    /// must fill the lines, and not merely at the cost of a busy input's other VOQs.
    fn is_worth_more_than(self, usual: Self) -> bool {
        let percent = if self.is_enough() {
            AIMED_PERCENT
        } else {
            PROMISED_PERCENT
        };
        percent * self.cells > 100 * usual.cells
            || (self.is_enough() && !usual.is_enough() && !self.is_input_bound)
    }
}

/// What the usual plan has cost of late. One poor frame is no reason to make VOQs wait longer.
#[derive(Default)]
pub(super) struct Loss {
    frame: u64,
    percent: u64,
}

impl Loss {
    /// Notes what the usual plan would lose in this frame, and says whether to take the best.
    pub fn calls_for(&mut self, best: Fill, usual: Fill, frame: u64) -> bool {
        if !best.is_worth_more_than(usual) {
            return false;
        }
        if frame > self.frame + MEMORY_FRAMES {
            self.percent = 0;
        }
        let lost = best.saturated_cells.saturating_sub(usual.saturated_cells);
        let of_all = (100 * lost).div_ceil(best.saturated_cells.max(1));
        let of_worst = best.least_percent.saturating_sub(usual.least_percent);
        (self.frame, self.percent) = (frame, self.percent + of_all.max(of_worst));
        self.percent >= BORNE_PERCENT
    }
}
