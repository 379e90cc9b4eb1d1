//! Which firings of a `race` net can be made side by side.
//!
//! A firing changes places, and the transitions that listen to those are checked again. One that
//! can fire at once forms a *region* with all that listen to its own places; any other transition
//! is a region by itself. Firings whose regions differ do not affect each other. A place whose
//! Deposits [can wait](can_wait) has no listener here: its consumer is checked after each cycle.

use crate::analysis::components::Forest;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::conflict_sets::{immediate_at_start, is_due_at_once};

/// The most entries of all footprints together.
const MOST_CLAIMS: usize = 1 << 27;

/// A region has the number of its first transition. Each table has one row more than the net has
/// transitions, which stands for the immediate firings at time 0.
pub(super) struct Regions {
    /// For each timed transition, the regions that its firing touches.
    pub footprints: Rows<u32>,
    /// For each region, the transitions whose footprint has it, and its own.
    pub claimers: Rows<u32>,
    pub members: Rows<u32>,
}

/// Whether a Deposit has the same effect whenever in its instant the consumer learns of it.
pub(super) fn can_wait(plan: &Plan, place: u32) -> bool {
    plan.is_patient(place)
        && plan.graph.consumers[place].iter().all(|x| !is_due_at_once(&plan.model, x.transition))
}

/// The transition itself, and those that listen to a place that it changes.
fn touched(plan: &Plan, t: u32) -> impl Iterator<Item = u32> {
    let (model, graph) = (&plan.model, &plan.graph);
    let places =
        model.inputs[t].iter().map(|arc| arc.place).chain(model.deposits(t).map(|arc| arc.place));
    let listeners = places
        .filter(|&place| !can_wait(plan, place))
        .flat_map(|place| graph.consumers[place].iter().chain(&graph.inhibited[place]));
    listeners.map(|arc| arc.transition).chain([t])
}

impl Regions {
    /// No row may be longer than `most`.
    pub fn of(plan: &Plan, most: usize) -> Result<Self, String> {
        let (model, count) = (&plan.model, plan.model.transitions.len());
        let mut forest = Forest::new(count as u32);
        for t in model.transition_numbers().filter(|&t| is_due_at_once(model, t)) {
            forest.join(touched(plan, t));
        }
        let region: Vec<u32> = model.transition_numbers().map(|t| forest.find(t)).collect();
        let mut footprints = Rows::default();
        let mut add = |transitions: &mut dyn Iterator<Item = u32>| {
            let mut regions = Vec::from_iter(transitions.map(|t| region[t as usize]));
            regions.sort_unstable();
            regions.dedup();
            footprints.push(regions);
            (footprints.items().len() <= MOST_CLAIMS)
                .then_some(())
                .ok_or("too many transitions share places")
        };
        for t in model.transition_numbers() {
            add(&mut touched(plan, t).take_while(|_| !model.timing(t).is_immediate()))?;
        }
        add(&mut immediate_at_start(model))?;

        let claims = model
            .transition_numbers()
            .flat_map(|t| footprints[t].iter().map(move |&region| (region, t)));
        let claimers = Rows::group(count + 1, claims);
        let members = Rows::group(count + 1, region.iter().copied().zip(0..));
        match model.transition_numbers().find(|&t| claimers[t].len().max(members[t].len()) > most) {
            Some(t) => Err(format!(
                "more than {most} transitions can affect `{}` within one instant",
                model.transition_names.get(t)
            )),
            None => Ok(Self { footprints, claimers, members }),
        }
    }
}
