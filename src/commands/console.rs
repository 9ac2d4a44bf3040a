//! What a command that may run inside another program has of its caller.

use std::io::Write;

use crate::interrupt::Interrupt;

pub struct Console<'a> {
    pub out: &'a mut dyn Write,
    pub interrupt: Interrupt,
}
