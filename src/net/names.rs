//! Names of nodes, and the nearest name to a misspelt one.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use hashbrown::{DefaultHashBuilder, HashMap, HashTable, hash_table::Entry};

/// Distinct names, numbered in the order in which they were added.
#[derive(Debug, Clone, Default)]
pub(crate) struct Names {
    text: String,
    ends: Vec<usize>,
    /// Each number beside part of its name's hash, so that growing never reads the text again.
    numbers: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
    /// The members of each family, once someone has asked.
    families: OnceLock<HashMap<String, Vec<u32>>>,
}

/// The name of the family that a node belongs to: `Queue` for `Queue[2]`.
pub(crate) fn stem(name: &str) -> &str {
    name.split_once('[').filter(|_| name.ends_with(']')).map_or(name, |(stem, _)| stem)
}

fn nth<'a>(text: &'a str, ends: &[usize], number: u32) -> &'a str {
    let start = number.checked_sub(1).map_or(0, |before| ends[before as usize]);
    &text[start..ends[number as usize]]
}

/// The table takes its slot from the low bits of a hash and its tag from the high ones.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Names {
    /// Adds a name and returns its number, or `None` if it is taken.
    pub fn add(&mut self, name: &str) -> Option<u32> {
        let (number, is_new) = self.find_or_add(name);
        is_new.then_some(number)
    }

    /// The number of a name, and whether it had to be added.
    #[inline]
    pub fn find_or_add(&mut self, name: &str) -> (u32, bool) {
        let Self { text, ends, numbers, hasher, families } = self;
        let hash = hasher.hash_one(name) as u32;
        let same = |&(number, own): &(u32, u32)| own == hash && nth(text, ends, number) == name;
        match numbers.entry(widen(hash), same, |&(_, hash)| widen(hash)) {
            Entry::Occupied(slot) => (slot.get().0, false),
            Entry::Vacant(slot) => {
                slot.insert((ends.len() as u32, hash));
                families.take();
                text.push_str(name);
                ends.push(text.len());
                (ends.len() as u32 - 1, true)
            }
        }
    }

    pub fn clear(&mut self) {
        let count = self.len();
        self.families.take();
        self.text.clear();
        self.ends.clear();
        self.numbers.clear();
        // Clearing costs as much as the table is large.
        self.numbers.shrink_to(4 * count + 64, |_| 0);
    }

    pub fn find(&self, name: &str) -> Option<u32> {
        let hash = widen(self.hasher.hash_one(name) as u32);
        let found = self.numbers.find(hash, |&(number, _)| self.get(number) == name);
        found.map(|&(number, _)| number)
    }

    /// The numbers of the names that are `family` followed by indices.
    pub fn members(&self, family: &str) -> &[u32] {
        let families = self.families.get_or_init(|| {
            let mut families = HashMap::<String, Vec<u32>>::new();
            for (number, name) in (0..).zip(self.iter()).filter(|(_, name)| stem(name) != *name) {
                families.entry_ref(stem(name)).or_default().push(number);
            }
            families
        });
        families.get(family).map_or(&[], Vec::as_slice)
    }

    pub fn get(&self, number: u32) -> &str {
        nth(&self.text, &self.ends, number)
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len() as u32).map(|number| self.get(number))
    }
}

/// "; did you mean `x`?" for the candidate nearest to `wrong`, or nothing if none is near.
pub(crate) fn suggestion<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    /// Edit distance is quadratic, and nobody types a name this long.
    const LONGEST: usize = 200;
    if wrong.len() > LONGEST {
        return String::new();
    }
    let wrong = wrong.to_lowercase();
    let allowed = wrong.chars().count().div_ceil(3).max(1);
    let distance = |candidate: &str| {
        let lower = candidate.to_lowercase();
        let shortened = wrong.len().min(lower.len()) >= 3
            && (lower.starts_with(&wrong) || wrong.starts_with(&lower));
        if lower.len().abs_diff(wrong.len()) > 4 * allowed && !shortened {
            return None;
        }
        let edits = strsim::osa_distance(&wrong, &lower);
        (edits <= allowed || shortened).then_some(edits)
    };
    let near = candidates.into_iter().filter_map(|name| Some((distance(name)?, name)));
    near.min_by_key(|&(edits, _)| edits)
        .map_or_else(String::new, |(_, name)| format!("; did you mean `{name}`?"))
}

/// The first few names, quoted, for a message.
pub(crate) fn listing<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 16;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(SHOWN).map(|name| format!("`{name}`")).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_keep_their_numbers() {
        let mut names = Names::default();
        for number in 0..1000 {
            assert_eq!(names.add(&format!("P{number}")), Some(number));
        }
        assert_eq!(names.add("P17"), None);
        assert_eq!(names.find("P999"), Some(999));
        assert_eq!(names.find("P1000"), None);
        assert_eq!(names.get(0), "P0");
    }

    #[test]
    fn only_near_names_are_suggested() {
        let names = ["Queue", "Server", "exponential"];
        assert_eq!(suggestion("queu", names), "; did you mean `Queue`?");
        assert_eq!(suggestion("exp", names), "; did you mean `exponential`?");
        assert_eq!(suggestion("Bus", names), "");
    }
}
