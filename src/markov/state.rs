//! States, and a set that keeps each in a few bytes.

use crate::net::names::Names;

/// Where in a round of the `hold` rule a state is. Time passes only before `Read`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Read,
    Start,
    End,
}

#[derive(Debug, Default)]
pub(crate) struct State {
    /// The tokens of each place. Under `hold`, the firings under way follow.
    pub words: Vec<u64>,
    pub phase: Phase,
    /// While a round starts firings, the marking that it has read, if the net reads any.
    pub read: Vec<u64>,
}

impl State {
    pub fn copy_from(&mut self, other: &Self) {
        self.words.clone_from(&other.words);
        self.read.clone_from(&other.read);
        self.phase = other.phase;
    }
}

/// Distinct states, numbered in the order in which they were added.
///
/// A state is spelt in ASCII, six bits to a letter, with the seventh set where more follow. A 0
/// comes with the number of zeros after it, and those at the end are left out.
#[derive(Default)]
pub(crate) struct States {
    names: Names,
    spelling: String,
    /// The words of every state that is read back.
    width: usize,
    pub bytes: usize,
}

const MORE: u8 = 64;

#[inline]
fn spell(text: &mut String, mut number: u64) {
    while number >= MORE.into() {
        text.push(char::from((number as u8 % MORE) | MORE));
        number /= u64::from(MORE);
    }
    text.push(char::from(number as u8 % MORE));
}

impl States {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn clear(&mut self) {
        self.names.clear();
        self.bytes = 0;
    }

    /// The number of a state, which is added if it is new.
    pub fn number(&mut self, state: &State) -> u32 {
        let (text, mut zeros) = (&mut self.spelling, 0);
        text.clear();
        spell(text, 3 * state.read.len() as u64 + state.phase as u64);
        for words in [&state.read, &state.words] {
            for &word in words {
                if word == 0 {
                    zeros += 1;
                    continue;
                }
                if zeros > 0 {
                    spell(text, 0);
                    spell(text, std::mem::take(&mut zeros) - 1);
                }
                spell(text, word);
            }
        }
        self.width = self.width.max(state.words.len());
        let (number, is_new) = self.names.find_or_add(text);
        self.bytes += if is_new { text.len() } else { 0 };
        number
    }

    pub fn load(&self, number: u32, state: &mut State) {
        let mut letters = self.names.get(number).bytes();
        let mut next = || {
            let (mut number, mut shift) = (0, 0);
            loop {
                let letter = letters.next()?;
                number |= u64::from(letter % MORE) << shift;
                shift += 6;
                if letter < MORE {
                    return Some(number);
                }
            }
        };
        let head = next().expect("every state has a head") as usize;
        state.phase = [Phase::Read, Phase::Start, Phase::End][head % 3];
        state.words.clear();
        state.words.resize(head / 3 + self.width, 0);
        let mut at = 0;
        while let Some(word) = next() {
            state.words[at] = word;
            at += 1 + if word == 0 { next().expect("a count follows") as usize } else { 0 };
        }
        state.read.clear();
        state.read.extend(state.words.drain(..head / 3));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_come_back_as_they_were() {
        let (mut states, mut back) = (States::default(), State::default());
        for (number, read) in (0..).zip([vec![], vec![0, 0], vec![64, 0]]) {
            let words = [vec![0; 70], vec![u64::MAX, 63, 0, 4096, 0]].concat();
            let state = State { words, phase: Phase::Start, read };
            assert_eq!([states.number(&state), states.number(&state)], [number; 2]);
            states.load(number, &mut back);
            assert_eq!(
                (&back.words, back.phase, &back.read),
                (&state.words, state.phase, &state.read)
            );
        }
    }
}
