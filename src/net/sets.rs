//! Named sets, whose elements index families: `Roof[good]`.

use hashbrown::HashMap;

use super::names::Names;

/// For each index of a family, the set that names its values, or `None` if they are numbers.
pub(crate) type IndexSets = Vec<Option<u32>>;

/// A subclass of colours, or a class of whole numbers.
#[derive(Debug, Clone)]
pub(crate) struct Subset {
    /// The set that names its values, or `None` if they are numbers.
    pub of: Option<u32>,
    /// In ascending order.
    pub values: Vec<f64>,
}

impl Subset {
    pub fn contains(&self, value: f64) -> bool {
        self.values.binary_search_by(|own| own.total_cmp(&value)).is_ok()
    }
}

/// In an expression, an element is its position in its set, counted from 1.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sets {
    pub names: Names,
    elements: Vec<Names>,
    pub subsets: HashMap<String, Subset>,
    /// By the name of the family.
    pub of_places: HashMap<String, IndexSets>,
    pub of_transitions: HashMap<String, IndexSets>,
}

impl Sets {
    pub fn is_empty(&self) -> bool {
        self.elements.is_empty()
    }

    /// Returns the number of the set, or `None` if the name is taken.
    pub fn add(&mut self, name: &str, elements: Names) -> Option<u32> {
        self.names.add(name).inspect(|_| self.elements.push(elements))
    }

    pub fn elements(&self, set: u32) -> &Names {
        &self.elements[set as usize]
    }

    /// Whether a word names an element of a set, or a number of a class of whole numbers.
    pub fn contains(&self, set: &str, word: &str) -> bool {
        match (self.names.find(set), self.subsets.get(set)) {
            (Some(set), _) => self.elements(set).find(word).is_some(),
            (None, numbers) => numbers.zip(word.parse().ok()).is_some_and(|(x, n)| x.contains(n)),
        }
    }

    /// The first set that has an element of this name, and the element's value.
    pub fn find_element(&self, name: &str) -> Option<(u32, f64)> {
        let mut sets = (0..).zip(&self.elements);
        sets.find_map(|(set, elements)| Some((set, f64::from(elements.find(name)? + 1))))
    }

    /// The name of the element that has this value.
    pub fn element(&self, set: u32, value: f64) -> Option<&str> {
        let elements = self.elements(set);
        (1.0..=elements.len() as f64).contains(&value).then(|| elements.get(value as u32 - 1))
    }

    /// Writes the name of a family's member, such as `Queue[2,fair]`, over `into`.
    pub fn spell(&self, into: &mut String, family: &str, values: &[f64], sets: &[Option<u32>]) {
        into.clear();
        into.push_str(family);
        for (position, &value) in values.iter().enumerate() {
            into.push(if position == 0 { '[' } else { ',' });
            match sets.get(position).and_then(|&set| self.element(set?, value)) {
                Some(element) => into.push_str(element),
                None => into.push_str(itoa::Buffer::new().format(value as i64)),
            }
        }
        if !values.is_empty() {
            into.push(']');
        }
    }
}
