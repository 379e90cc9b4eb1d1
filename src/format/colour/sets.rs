//! Colour classes as sets of the net language, so that measures and formulas can run over them.

use super::declarations::Declarations;
use super::transition::CompiledTransition;
use crate::net::model::Model;
use crate::net::sets::Subset;

pub(super) fn add_sets(
    declarations: &Declarations,
    transitions: &[CompiledTransition<'_>],
    model: &mut Model,
) {
    let sets = &mut model.sets;
    let named = Vec::from_iter(declarations.classes.iter().map(|class| {
        (!class.is_numeric()).then(|| sets.add(&class.name, class.colours.clone())).flatten()
    }));
    let subset = |class: u32, positions: &[u32]| {
        let (of, colours) = (named[class as usize], &declarations.class(class).colours);
        let value = |&position: &u32| match of {
            Some(_) => Some(f64::from(position + 1)),
            None => colours.get(position).parse().ok(),
        };
        let mut values = Vec::from_iter(positions.iter().filter_map(value));
        values.sort_by(f64::total_cmp);
        Subset { of, values }
    };
    for (number, class) in (0..).zip(&declarations.classes).filter(|(_, x)| x.is_numeric()) {
        let all = Vec::from_iter(0..class.size() as u32);
        sets.subsets.insert(class.name.clone(), subset(number, &all));
    }
    for (name, class, positions) in declarations.subclasses() {
        sets.subsets.entry(name.into()).or_insert_with(|| subset(class, positions));
    }
    let index_sets = |domain: &[u32]| domain.iter().map(|&class| named[class as usize]).collect();
    let places = declarations.places.iter().zip(&declarations.place_domains);
    sets.of_places.extend(places.map(|(name, domain)| (name.into(), index_sets(domain))));
    let own = transitions.iter().map(|x| (x.source.name.clone(), index_sets(&x.classes)));
    sets.of_transitions.extend(own);
}
