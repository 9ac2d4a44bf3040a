//! Where a thread may run.

use std::io;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// Keeps this thread, and all that it starts, on those of these cores that it may use, if any.
pub fn keep_to_cores(wanted: &[usize]) -> io::Result<()> {
    let (allowed, mut cores) = (sched_getaffinity(None)?, CpuSet::new());
    let usable = wanted.iter().filter(|&&core| allowed.is_set(core));
    usable.for_each(|&core| cores.set(core));
    if cores.count() > 0 {
        sched_setaffinity(None, &cores)?;
    }
    Ok(())
}
