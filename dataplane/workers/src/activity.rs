//! Whether a thread has packets to look after.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Activity {
    Idle,
    Busy,
}

impl Activity {
    #[inline]
    pub(crate) fn busy_if(is_busy: bool) -> Self {
        if is_busy { Self::Busy } else { Self::Idle }
    }
}
