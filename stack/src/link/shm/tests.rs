use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::atomic::Ordering;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::ring::{Memory, Reader, Word, Writer};

const CAPACITY: usize = 50;

/// A ring so small that it wraps all the time.
struct Small {
    words: [Cell<u64>; 4],
    bytes: RefCell<[u8; CAPACITY]>,
}

impl Memory for &Small {
    const CAPACITY: usize = CAPACITY;

    fn load(&self, word: Word, _: Ordering) -> u64 {
        self.words[word as usize].get()
    }

    fn store(&self, word: Word, value: u64, _: Ordering) {
        self.words[word as usize].set(value);
    }

    fn swap(&self, word: Word, value: u64) -> u64 {
        self.words[word as usize].replace(value)
    }

    fn fence(&self) {}

    fn read(&self, at: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.bytes.borrow()[at..][..into.len()]);
    }

    fn write(&self, at: usize, from: &[u8]) {
        self.bytes.borrow_mut()[at..][..from.len()].copy_from_slice(from);
    }
}

fn small() -> Small {
    Small { words: Default::default(), bytes: RefCell::new([0; CAPACITY]) }
}

fn push(writer: &mut Writer<impl Memory>, frame: &[u8]) -> bool {
    writer.push(&[frame], frame.len().try_into().unwrap())
}

fn pop(reader: &mut Reader<impl Memory>) -> Vec<Vec<u8>> {
    let (mut buffer, mut frames) = ([0; 24], Vec::new());
    reader.pop(&mut buffer, &mut frames).ok();
    frames.into_iter().map(|frame| buffer[frame].to_vec()).collect()
}

#[derive(Clone, Debug)]
enum Step {
    Send(Vec<u8>),
    Receive,
    Restart,
    ScribbleWord(usize, u64),
    ScribbleByte(usize, u8),
}

fn honest_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        5 => prop::collection::vec(any::<u8>(), 0..=22).prop_map(Step::Send),
        4 => Just(Step::Receive),
        1 => Just(Step::Restart),
    ]
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => honest_step(),
        1 => (0..4usize, prop_oneof![0..200u64, any::<u64>(), Just(u64::MAX)]).prop_map(|(word, value)| Step::ScribbleWord(word, value)),
        1 => (0..CAPACITY, any::<u8>()).prop_map(|(at, byte)| Step::ScribbleByte(at, byte)),
    ]
}

#[test]
fn the_reader_is_woken_once_for_each_sleep() {
    let memory = small();
    let (mut writer, mut reader) = (Writer::new(&memory), Reader::new(&memory));
    let mut wakes = || push(&mut writer, b"a") && writer.publish();
    assert_eq!([wakes(), wakes(), reader.may_sleep(), wakes()], [true, false, false, false]);
    assert_eq!(pop(&mut reader).len(), 3);
    assert_eq!([reader.may_sleep(), wakes(), wakes()], [true, true, false]);
}

#[test]
fn a_ring_that_keeps_up_uses_only_its_first_bytes() {
    let memory = small();
    let (mut writer, mut reader) = (Writer::new(&memory), Reader::new(&memory));
    for _ in 0..100 {
        push(&mut writer, b"abc");
        writer.publish();
        assert_eq!(pop(&mut reader), [b"abc"]);
    }
    assert_eq!(memory.bytes.borrow()[5..], [0; CAPACITY - 5]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1024, ..Default::default() })]

    #[test]
    fn a_ring_is_a_queue_that_outlives_its_ends(steps in prop::collection::vec(honest_step(), 0..60)) {
        let memory = small();
        let (mut writer, mut reader) = (Writer::new(&memory), Reader::new(&memory));
        let mut queue = VecDeque::<Vec<u8>>::new();
        for step in steps {
            match step {
                Step::Send(frame) => {
                    let fits = queue.iter().chain([&frame]).map(|frame| frame.len() + 2).sum::<usize>() <= CAPACITY;
                    prop_assert_eq!(push(&mut writer, &frame), fits);
                    writer.publish();
                    queue.extend(fits.then_some(frame));
                }
                Step::Receive => {
                    let frames = pop(&mut reader);
                    prop_assert_eq!(frames.is_empty(), queue.is_empty());
                    prop_assert!(frames.into_iter().all(|frame| Some(frame) == queue.pop_front()));
                }
                _ => (writer, reader) = (Writer::new(&memory), Reader::new(&memory)),
            }
        }
    }

    #[test]
    fn a_ring_recovers_from_any_scribble(steps in prop::collection::vec(any_step(), 0..40)) {
        let memory = small();
        let (mut writer, mut reader) = (Writer::new(&memory), Reader::new(&memory));
        for step in steps {
            match step {
                Step::Send(frame) => drop((push(&mut writer, &frame), writer.publish())),
                Step::Receive => drop(pop(&mut reader)),
                Step::Restart => (writer, reader) = (Writer::new(&memory), Reader::new(&memory)),
                Step::ScribbleWord(word, value) => memory.words[word].set(value),
                Step::ScribbleByte(at, byte) => memory.bytes.borrow_mut()[at] = byte,
            }
        }
        let mut exchange = || {
            push(&mut writer, b"hello");
            writer.publish();
            let frames: Vec<_> = (0..CAPACITY).flat_map(|_| pop(&mut reader)).collect();
            assert!(reader.may_sleep());
            frames
        };
        exchange();
        exchange();
        prop_assert_eq!(exchange(), [b"hello"]);
    }
}

/// Every interleaving of the two ends, under the C11 memory model:
/// `cargo test -p dumbnet-stack --features model-check --lib model`.
#[cfg(feature = "model-check")]
mod model {
    use loom::sync::atomic::{AtomicU64, fence};

    use super::*;

    /// Loom fails the test if a byte is ever written while it is read.
    struct Checked {
        words: [AtomicU64; 4],
        bytes: [loom::cell::Cell<u8>; 7],
    }

    impl Memory for std::rc::Rc<Checked> {
        const CAPACITY: usize = 7;

        fn load(&self, word: Word, order: Ordering) -> u64 {
            self.words[word as usize].load(order)
        }

        fn store(&self, word: Word, value: u64, order: Ordering) {
            self.words[word as usize].store(value, order);
        }

        fn swap(&self, word: Word, value: u64) -> u64 {
            self.words[word as usize].swap(value, Ordering::Relaxed)
        }

        fn fence(&self) {
            fence(Ordering::SeqCst);
        }

        fn read(&self, at: usize, into: &mut [u8]) {
            into.iter_mut().zip(&self.bytes[at..]).for_each(|(byte, cell)| *byte = cell.get());
        }

        fn write(&self, at: usize, from: &[u8]) {
            from.iter().zip(&self.bytes[at..]).for_each(|(&byte, cell)| cell.set(byte));
        }
    }

    #[test]
    fn no_frame_is_torn_or_slept_through() {
        const LAST: u8 = 3;
        loom::model(|| {
            let words = std::array::from_fn(|_| AtomicU64::new(0));
            let memory =
                std::rc::Rc::new(Checked { words, bytes: std::array::from_fn(|_| loom::cell::Cell::new(0)) });
            let (mut writer, mut reader) = (Writer::new(memory.clone()), Reader::new(memory));
            // The reader starts awake, so that only its own falling asleep can make the writer ring.
            push(&mut writer, &[0]);
            writer.publish();
            let sender = loom::thread::spawn(move || {
                let mut send =
                    |serial| (push(&mut writer, &[serial]).then(|| vec![serial]), writer.publish());
                (1..=LAST).map(&mut send).collect::<Vec<_>>()
            });
            let mut received = pop(&mut reader);
            let asleep = reader.may_sleep();
            let sent = sender.join().unwrap();

            let taken: Vec<_> =
                [vec![0]].into_iter().chain(sent.iter().filter_map(|(frame, _)| frame.clone())).collect();
            if asleep && taken.len() > received.len() {
                assert!(sent.iter().any(|&(_, rang)| rang));
            }
            received.extend(pop(&mut reader));
            assert_eq!(received, taken);
        });
    }
}
