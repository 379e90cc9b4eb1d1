//! Cutting processes into atomic units: all that one can do from a wait up to the next.

use std::collections::BTreeSet;

use crate::analysis::algebra::{Budget, BudgetSpent};
use crate::net::code::{Code, Role};
use crate::net::rows::Rows;

/// What a process may do between being woken and waiting again. Units of one process can overlap.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Unit {
    /// The process.
    pub process: String,
    /// The events that it waits for, as they are joined; `None` for the unit that the process starts with.
    pub waits: Option<String>,
    /// The actions that it may do.
    pub actions: Vec<String>,
    /// The events that it may notify.
    pub notifies: Vec<String>,
    /// The units that may come next, as places in the list of all.
    pub next: Vec<usize>,
}

pub(super) fn units(code: &Code, budget: &mut Budget) -> Result<Vec<Unit>, BudgetSpent> {
    let all = &code.instructions;
    let places = all.iter().map(|x| x.from as usize + 1).max().unwrap_or(0);
    let leaving = Rows::group(places, all.iter().enumerate().map(|(number, x)| (x.from, number)));
    // Each unit's process, the place that it waits at, what for, and the place after that.
    let starts =
        code.processes.iter().enumerate().map(|(process, &(_, start))| (process, None, start));
    let waits = all.iter().filter_map(|x| {
        if let Role::Wait(events) = &x.role {
            Some((x.process, Some((x.from, events)), x.to))
        } else {
            None
        }
    });
    let mut entries = Vec::from_iter(starts.chain(waits));
    entries.sort();
    entries.dedup();
    let unit = |&(process, waits, first): &(usize, Option<(u32, &String)>, u32)| {
        let (mut seen, mut open, mut reached) =
            (BTreeSet::from([first]), vec![first], Vec::<usize>::new());
        while let Some(place) = open.pop() {
            budget.spend(20)?;
            reached.extend(&leaving[place]);
            let onward = leaving[place].iter().filter(|&&x| !matches!(all[x].role, Role::Wait(_)));
            open.extend(onward.map(|&x| all[x].to).filter(|&to| seen.insert(to)));
        }
        reached.sort_unstable();
        let (actions, notifies, next) = Default::default();
        let mut unit = Unit {
            process: code.processes[process].0.clone(),
            waits: waits.map(|x| x.1.clone()),
            actions,
            notifies,
            next,
        };
        for instruction in reached.into_iter().map(|number| &all[number]) {
            match &instruction.role {
                Role::Action(action) => unit.actions.push(action.clone()),
                Role::Notify(event) => unit.notifies.push(event.clone()),
                Role::Wait(events) => unit.next.extend(
                    entries
                        .binary_search(&(process, Some((instruction.from, events)), instruction.to))
                        .ok(),
                ),
                _ => {}
            }
        }
        unit.next.dedup();
        Ok(unit)
    };
    entries.iter().map(unit).collect()
}
