//! Finds flows that wait for each other.

use optiq_config::text::quote;

use super::{Agenda, FlowError, Store};

/// The note on a flow that can start. That on any other is the key of one that it waits for in vain.
const STARTS: u64 = u64::MAX;
const MOST_NAMED: usize = 6;

pub(super) fn check(store: &Store) -> Result<(), FlowError> {
    let (mut agenda, mut started) = (Agenda::new(store)?, 0);
    while let Some(due) = agenda.pop()? {
        store.set_note(due.stored.key, STARTS)?;
        agenda.finish(&due.stored, 0)?;
        started += 1;
    }
    if started == store.count() {
        return Ok(());
    }
    let mut key = 0;
    for stored in store.flows() {
        let stored = stored?;
        if stored.note != STARTS {
            key = stored.key;
            let dependants = store.dependants_of(&stored)?;
            (dependants.into_iter()).try_for_each(|dependant| store.set_note(dependant, key))?;
        }
    }
    // So many steps back from any of them must end on a cycle.
    for _ in started..store.count() {
        key = store.get(key)?.note;
    }
    let (mut first, mut length, mut at) = (key, 1, store.get(key)?.note);
    while at != key {
        (first, length, at) = (first.min(at), length + 1, store.get(at)?.note);
    }
    let mut stored = store.get(first)?;
    let (line, mut ids) = (stored.line, Vec::new());
    for _ in 0..=length.min(MOST_NAMED) {
        ids.push(quote(&stored.flow.id));
        stored = store.get(stored.note)?;
    }
    let rest = if length > MOST_NAMED {
        " and so on"
    } else {
        ""
    };
    let message = format!(
        "the dependencies form a cycle, so these flows can never start: {}{rest}; take one of them \
         out of `after`",
        ids.join(" after ")
    );
    Err(FlowError::at(line, message))
}
