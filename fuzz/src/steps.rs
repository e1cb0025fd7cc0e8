//! An input as a sequence of steps: a byte that says what happens, and the bytes that it happens with.
//!
//! Steps are separated by a mark and carry no length, so a mutation of one leaves the others whole.

const MARK: &[u8; 3] = b"%%%";

/// More would only make a run slow.
const MAX_STEPS: usize = 96;

pub(crate) type Step<'a> = (u8, &'a [u8]);

pub(crate) fn split(mut input: &[u8]) -> Vec<Step<'_>> {
    let mut steps = Vec::new();
    while let Some((&kind, rest)) = input.split_first().filter(|_| steps.len() < MAX_STEPS) {
        let end = rest.windows(MARK.len()).position(|bytes| bytes == MARK).unwrap_or(rest.len());
        steps.push((kind, &rest[..end]));
        input = rest.get(end + MARK.len()..).unwrap_or_default();
    }
    steps
}

pub(crate) fn join(steps: &[Step]) -> Vec<u8> {
    steps.iter().map(|(kind, bytes)| [&[*kind], *bytes].concat()).collect::<Vec<_>>().join(&MARK[..])
}

/// Takes `N` bytes off the front, with zeros for those that are missing.
pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
    [0; N].map(|zero| bytes.split_off_first().copied().unwrap_or(zero))
}
