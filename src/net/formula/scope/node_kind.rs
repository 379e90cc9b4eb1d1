//! Looking up a place or a transition by its name.

use crate::net::error::Problem;
use crate::net::folded::FoldedNode;
use crate::net::model::Model;
use crate::net::names::{Names, stem, suggestion};

#[derive(Clone, Copy)]
pub(super) enum NodeKind {
    Place,
    Transition,
}

impl NodeKind {
    fn word(self) -> &'static str {
        match self {
            Self::Place => "place",
            Self::Transition => "transition",
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Place => Self::Transition,
            Self::Transition => Self::Place,
        }
    }

    pub fn names(self, model: &Model) -> &Names {
        match self {
            Self::Place => &model.place_names,
            Self::Transition => &model.transition_names,
        }
    }

    pub fn index_sets<'m>(self, model: &'m Model, family: &str) -> &'m [Option<u32>] {
        let families = match self {
            Self::Place => &model.sets.of_places,
            Self::Transition => &model.sets.of_transitions,
        };
        families.get(family).map_or(&[], Vec::as_slice)
    }

    fn folded<'m>(self, model: &'m Model, family: &str) -> Option<&'m FoldedNode> {
        let nodes = match self {
            Self::Place => &model.folded.as_ref()?.places,
            Self::Transition => &model.folded.as_ref()?.transitions,
        };
        nodes.iter().find(|node| node.name == family)
    }

    /// Whether a name that no node has is that of a coloured node with colours of its classes.
    pub fn is_left_out(self, model: &Model, name: &str) -> bool {
        let Some((family, indices)) = name.strip_suffix(']').and_then(|x| x.rsplit_once('['))
        else {
            return false;
        };
        self.folded(model, family).is_some_and(|FoldedNode { classes, .. }| {
            let mut words = indices.split(',').zip(classes);
            indices.split(',').count() == classes.len()
                && words.all(|(word, class)| model.sets.contains(class, word))
        })
    }

    pub fn find(self, model: &Model, name: &str) -> Result<u32, Problem> {
        let names = self.names(model);
        names.find(name).ok_or_else(|| {
            let mut family = names.members(stem(name)).iter().map(|&member| names.get(member));
            let hint = match (family.next(), family.next_back()) {
                _ if self.other().names(model).find(name).is_some() => {
                    format!("; that is a {}", self.other().word())
                }
                _ if let Some(node) = self.folded(model, stem(name))
                    && !node.classes.is_empty() =>
                {
                    let classes = node.classes.iter().enumerate().map(|(position, class)| {
                        node.variables
                            .get(position)
                            .map_or(class.clone(), |x| format!("{x} in {class}"))
                    });
                    let (classes, first) =
                        (Vec::from_iter(classes).join(", "), names.get(node.members.start));
                    format!("; the family is `{}[{classes}]`, and starts with `{first}`", node.name)
                }
                (Some(first), Some(last)) => {
                    format!("; the family runs from `{first}` to `{last}`")
                }
                (Some(only), None) => format!(
                    "; there is only `{only}`, and a family is declared as `{}[i in 1..n]`",
                    stem(only)
                ),
                _ => suggestion(name, names.iter().map(stem).chain(names.iter())),
            };
            Problem::new(format!("there is no {} `{name}`{hint}", self.word()))
        })
    }
}
