//! The atomics and rings between threads: the real ones, or stand-ins that loom can watch.

#[cfg(not(loom))]
pub use real::*;
#[cfg(loom)]
pub use watched::*;

#[cfg(not(loom))]
mod real {
    use std::mem::MaybeUninit;
    pub use std::sync::atomic::{AtomicU32, AtomicU64};

    pub use rtrb::{Consumer, Producer};

    pub fn ring<T>(capacity: usize, is_resident: bool) -> (Producer<T>, Consumer<T>) {
        let (mut producer, consumer) = rtrb::RingBuffer::new(capacity);
        if is_resident && let Ok(mut chunk) = producer.write_chunk_uninit(capacity) {
            chunk.as_mut_slices().0.fill_with(MaybeUninit::zeroed);
        }
        (producer, consumer)
    }

    /// Zeros whose pages take no memory until they are written.
    pub fn zeros<T: bytemuck::Zeroable>(count: usize) -> Box<[T]> {
        bytemuck::zeroed_slice_box(count)
    }
}

#[cfg(loom)]
mod watched {
    use std::collections::VecDeque;
    use std::sync::atomic::Ordering::{Acquire, Release};
    use std::sync::{Arc, Mutex};

    pub use loom::sync::atomic::{AtomicU32, AtomicU64};

    /// To loom only the two counts order anything, as in the real ring. It does not see the lock.
    struct Ring<T> {
        values: Mutex<VecDeque<T>>,
        pushed: AtomicU64,
        popped: AtomicU64,
        capacity: u64,
    }

    pub struct Producer<T>(Arc<Ring<T>>, u64);
    pub struct Consumer<T>(Arc<Ring<T>>, u64);

    pub fn ring<T>(capacity: usize, _: bool) -> (Producer<T>, Consumer<T>) {
        let ring = Arc::new(Ring {
            values: Mutex::default(),
            pushed: AtomicU64::new(0),
            popped: AtomicU64::new(0),
            capacity: capacity as u64,
        });
        (Producer(ring.clone(), 0), Consumer(ring, 0))
    }

    impl<T> Producer<T> {
        pub fn push(&mut self, value: T) -> Result<(), T> {
            if self.1 >= self.0.capacity && self.1 - self.0.popped.load(Acquire) == self.0.capacity
            {
                return Err(value);
            }
            self.0.values.lock().unwrap().push_back(value);
            self.1 += 1;
            self.0.pushed.store(self.1, Release);
            Ok(())
        }
    }

    impl<T> Consumer<T> {
        pub fn is_empty(&self) -> bool {
            self.0.pushed.load(Acquire) == self.1
        }

        pub fn peek(&self) -> Result<Box<T>, ()>
        where
            T: Copy,
        {
            match self.is_empty() {
                true => Err(()),
                false => Ok(Box::new(self.0.values.lock().unwrap()[0])),
            }
        }

        pub fn pop(&mut self) -> Result<T, ()> {
            if self.is_empty() {
                return Err(());
            }
            let value = self.0.values.lock().unwrap().pop_front();
            self.1 += 1;
            self.0.popped.store(self.1, Release);
            value.ok_or(())
        }
    }

    pub fn zeros<T: Default>(count: usize) -> Box<[T]> {
        (0..count).map(|_| T::default()).collect()
    }
}
