//! An instant under the `hold` rule, in which one firing is due.

use super::Unfit;
use super::script::{Choice, Contender, Outcome, Script};
use super::table::{Kind, Op};
use crate::kernel::conflict::{class, inverse};
use crate::kernel::firing::Terms;

pub(super) fn play(script: &mut Script<'_>, choice: Choice) -> Outcome {
    let mut next = match choice {
        Choice::Boot => open_round(script).map(|()| None)?,
        Choice::Timer(slot) => {
            let (t, branch) = script.spend_timer(slot);
            script.end(t, branch);
            open_round(script).map(|()| None)?
        }
        Choice::Winner(t) => Some(t),
        Choice::Branch(t, branch) => start(script, t, branch).map(|()| None)?,
    };
    loop {
        if let Some(t) = next {
            if let Some(fork) = script.branching(t) {
                return Ok(fork);
            }
            start(script, t, 0)?;
        }
        let rivals = first_in_line(script);
        next = rivals.first().map(|rival| rival.0);
        if rivals.len() > 1 {
            let round = script.situation.instant.round;
            for &(t, weight) in &rivals {
                let starts = script.contender(t).keys;
                script.ops.push(Op::Key { t, starts, round, inverse: inverse(weight) });
            }
            return Ok((Kind::Contest, rivals.iter().map(|rival| rival.0).collect()));
        }
        if next.is_none() {
            if !std::mem::take(&mut script.situation.instant.started) {
                return Ok(script.waiting());
            }
            for (t, branch) in std::mem::take(&mut script.situation.instant.ending) {
                let running = script.timers(t).running;
                script.set_running(t, running - 1);
                script.end(t, branch);
            }
            script.situation.instant.round += 1;
            open_round(script)?;
        }
    }
}

/// The starts that the tokens and the servers allow.
fn degree(script: &Script<'_>, t: u32) -> u64 {
    let servers = script.plan.model.transition(t).servers;
    let idle = servers - script.situation.state.timers[t as usize].running;
    script.degree(t).unwrap_or(u64::MAX).min(idle.into())
}

/// Reads the terms of all that can start.
fn open_round(script: &mut Script<'_>) -> Result<(), Unfit> {
    let plan = script.plan;
    script.show();
    for t in plan.model.transition_numbers() {
        *script.contender(t) = Contender::default();
        if degree(script, t) == 0 || script.is_inhibited(t) {
            continue;
        }
        let Some(terms) = Terms::read(plan, t, &script.marking()).map_err(|_| Unfit)? else {
            continue;
        };
        let weight = Some((terms.weight * plan.model.input_weight(t)).min(f64::MAX));
        let sampler = terms.sampler.map(|sampler| script.keep(sampler));
        *script.contender(t) = Contender { weight, sampler, ..Contender::default() };
    }
    Ok(())
}

/// One transition that nothing opposes, or else all of the first class; each with its weight.
fn first_in_line(script: &Script<'_>) -> Vec<(u32, f64)> {
    let (model, contenders) = (&script.plan.model, &script.situation.instant.contenders);
    let able = (0..).zip(contenders).filter_map(|(t, x)| Some((t, x.weight?)));
    let mut able = Vec::from_iter(able.filter(|&(t, _)| degree(script, t) > 0));
    let mut demand = vec![0u64; model.tokens.len()];
    for (t, arc) in able.iter().flat_map(|&(t, _)| model.inputs[t].iter().map(move |x| (t, x))) {
        let demand = &mut demand[arc.place as usize];
        *demand = demand.saturating_add(degree(script, t) * u64::from(arc.count));
    }
    let has_enough = |place: u32| demand[place as usize] <= script.tokens(place);
    if let Some(&free) = able.iter().find(|x| model.inputs[x.0].iter().all(|x| has_enough(x.place)))
    {
        return vec![free];
    }
    let class = |&(t, weight): &(u32, f64)| class(model.transition(t).priority, weight);
    let first = able.iter().map(class).min();
    able.retain(|rival| Some(class(rival)) == first);
    able
}

fn start(script: &mut Script<'_>, t: u32, branch: u32) -> Result<(), Unfit> {
    script.take_inputs(t)?;
    let running = script.timers(t).running;
    script.set_running(t, running + 1);
    script.contender(t).keys += 1;
    script.situation.instant.started = true;
    if script.plan.model.timing(t).is_immediate() {
        script.situation.instant.ending.push((t, branch));
        return Ok(());
    }
    let sampler = script.contender(t).sampler.map_or_else(|| script.sampler(t), Ok)?;
    script.add_timer(t, sampler, branch)
}
