//! An instant under the `race` rule, in which one timer has run out.

use super::edge::{Kind, Op};
use super::exit::Unfit;
use super::script::{Choice, NextFork, Script, slot};
use crate::kernel::conflict::{class, inverse};
use crate::kernel::firing::{MIN_TICKS, admit, own_weight, timer_mean, whole_weight};
use crate::net::Memory;
use crate::net::enabling::{Counts, deposits};
use crate::net::expr::holds;
use crate::net::model::{ArcKind, Model, UNLIMITED};
use crate::plan::sampler::Sampler;

/// Whether a table can express all features of the net.
pub(super) fn fits(model: &Model) -> bool {
    model.transition_numbers().all(|t| {
        let (terms, timing) = (model.transition(t).race(), model.timing(t));
        matches!(terms.memory, Memory::Enabling | Memory::Age)
            && terms.stops_after.is_none()
            && !timing.is_timetable()
            && (terms.first.is_none() || timing.fixed().is_some())
    })
}

/// Follows the firing rule from what chance has decided up to the next fork.
pub(super) fn play(script: &mut Script<'_>, choice: Choice) -> Result<NextFork, Unfit> {
    let mut next = match choice {
        Choice::Boot => None,
        Choice::Timer(slot) => {
            let t = script.spend_timer(slot);
            script.timers(t).kept = false;
            // The kernel may have to weigh it, and that can be a fault.
            weight(script, t)?;
            Some(t)
        }
        Choice::Winner(t) => Some(win(script, t)),
        Choice::Branch { t, position } => fire(script, t, position).map(|()| None)?,
    };
    loop {
        if let Some(t) = next {
            if let Some(fork) = script.branching(t) {
                return Ok(fork);
            }
            fire(script, t, 0)?;
        }
        script.show();
        let model = &script.plan.model;
        if model.stop.as_ref().is_some_and(|stop| holds(stop.eval(&script.marking()))) {
            for t in model.transition_numbers() {
                script.set_running(t, 0);
                *script.timers(t) = Default::default();
            }
            return Ok(script.waiting());
        }
        model.transition_numbers().try_for_each(|t| judge(script, t))?;
        next = match bid(script)[..] {
            [] => return Ok(script.waiting()),
            [t] => Some(win(script, t)),
            ref rivals => {
                script.ops.append(&mut script.situation.instant.bids);
                return Ok(NextFork { kind: Kind::Contest, causes: rivals.to_vec() });
            }
        };
    }
}

fn weight(script: &Script<'_>, t: u32) -> Result<f64, Unfit> {
    let own = own_weight(script.plan, t, &script.marking()).map_err(|_| Unfit)?;
    Ok(whole_weight(script.plan, t, own))
}

fn counts(script: &Script<'_>, t: u32) -> Result<Option<Counts>, Unfit> {
    admit(script.plan, t, &script.marking()).map_err(|_| Unfit)
}

fn fire(script: &mut Script<'_>, t: u32, branch: u32) -> Result<(), Unfit> {
    let counts = counts(script, t)?.ok_or(Unfit)?;
    script.take_inputs(t)?;
    script.end(t, branch);
    for (arc, count) in script.plan.model.varying[t].iter().zip(counts) {
        if arc.kind == ArcKind::Input {
            script.take(arc.place, count);
        } else if deposits(arc, branch) {
            script.give(arc.place, count);
        }
    }
    Ok(())
}

fn degree(script: &Script<'_>, t: u32) -> Result<u32, Unfit> {
    let (model, fixed) = (&script.plan.model, script.degree(t));
    if fixed == Some(0) || script.is_inhibited(t) {
        return Ok(0);
    }
    let Some(counts) = counts(script, t)? else { return Ok(0) };
    let taken = model.varying[t].iter().zip(counts).filter(|(arc, _)| arc.kind == ArcKind::Input);
    let allowed = taken.filter_map(|(arc, x)| script.tokens(arc.place).checked_div(x.into()));
    let servers = model.transition(t).servers;
    let unbounded = if servers == UNLIMITED { 1 } else { u64::MAX };
    match allowed.chain(fixed).min().unwrap_or(unbounded) {
        degree if servers == UNLIMITED => degree.try_into().map_err(|_| Unfit),
        degree => Ok(degree.min(servers.into()) as u32),
    }
}

fn judge(script: &mut Script<'_>, t: u32) -> Result<(), Unfit> {
    let (model, degree) = (&script.plan.model, degree(script, t)?);
    let (transition, timing) = (model.transition(t), model.timing(t));
    let (ages, first) = (transition.race().memory == Memory::Age, transition.race().first);
    if timing.is_immediate() {
        let weight = (degree > 0).then(|| weight(script, t)).transpose()?;
        let contender = script.contender(t);
        contender.keyed &= std::mem::replace(&mut contender.weight, weight) == weight;
        return Ok(());
    }
    // A pool that only ever has one speed is a timer like any other.
    let is_steady = timing.fixed().is_some() && transition.servers == 1 && !ages;
    if timing.is_exponential() && first.is_none() && !is_steady {
        return set_pool(script, t, degree, ages);
    }
    let (running, kept) = (script.timers(t).running, script.timers(t).kept);
    if ages && degree != running {
        if degree > 1 {
            return Err(Unfit);
        }
        script.timers(t).kept = degree == 0;
        if degree == 0 {
            script.ops.push(Op::Freeze { slot: slot(t, 0) });
        } else if kept {
            script.ops.push(Op::Resume { slot: slot(t, 0) });
            script.timers(t).slots += 1;
        }
    }
    script.timers(t).slots = script.timers(t).slots.min(degree as usize);
    while script.timers(t).slots < degree as usize {
        let is_first = !std::mem::replace(&mut script.contender(t).has_drawn, true)
            && script.situation.instant.is_first;
        let sampler = match first.filter(|_| is_first) {
            Some(first) => script.keep(Sampler::Constant(script.plan.clock.delay(first))),
            None => script.sampler(t)?,
        };
        script.add_timer(t, sampler)?;
    }
    script.set_running(t, degree);
    Ok(())
}

fn set_pool(script: &mut Script<'_>, t: u32, degree: u32, ages: bool) -> Result<(), Unfit> {
    let mean = match degree {
        0 => f64::INFINITY,
        _ => timer_mean(script.plan, t, &script.marking()).map_err(|_| Unfit)? / f64::from(degree),
    };
    if mean < MIN_TICKS {
        return Err(Unfit);
    }
    let (speed, timers) = (1.0 / mean, script.timers(t));
    let before = f64::from_bits(std::mem::replace(&mut timers.speed, speed.to_bits()));
    let begun = timers.kept && (degree > 0 || ages);
    timers.kept = begun || speed > 0.0;
    let changes = timers.kept && (!begun || speed != before);
    timers.slots = (speed > 0.0).into();
    script.ops.extend(changes.then_some(Op::Pool { t, fresh: !begun, speed: before, mean }));
    script.set_running(t, if speed > 0.0 { degree } else { 0 });
    Ok(())
}

/// The class of a bid, and where the key of that class's last firing is kept.
fn class_of(script: &Script<'_>, t: u32) -> Option<(i64, u32)> {
    let (model, weight) =
        (&script.plan.model, script.situation.instant.contenders[t as usize].weight?);
    let priority = model.transition(t).priority;
    let peer = model.transitions.iter().position(|other| other.priority == priority)?;
    let base = model.transitions.len() + 2 * peer + usize::from(weight == 0.0);
    Some((class(priority, weight), base as u32))
}

/// Gives keys to the immediate transitions that need one, and returns those of the first class.
fn bid(script: &mut Script<'_>) -> Vec<u32> {
    let all = script.plan.model.transition_numbers();
    let bidders = Vec::from_iter(all.filter_map(|t| Some((t, class_of(script, t)?))));
    let instant = &mut script.situation.instant;
    instant.bases.retain(|base| {
        bidders.iter().any(|(t, class)| class.1 == *base && instant.contenders[*t as usize].keyed)
    });
    for &(t, (_, base)) in bidders.iter().filter(|_| bidders.len() > 1) {
        let contender = &mut instant.contenders[t as usize];
        if let (false, Some(weight)) = (contender.keyed, contender.weight) {
            let base = instant.bases.contains(&base).then_some(base);
            instant.bids.push(Op::Bid { t, n: contender.keys, base, inverse: inverse(weight) });
            (contender.keyed, contender.keys) = (true, contender.keys + 1);
        }
    }
    let first = bidders.iter().map(|bidder| bidder.1).min();
    bidders.iter().filter(|bidder| Some(bidder.1) == first).map(|bidder| bidder.0).collect()
}

fn win(script: &mut Script<'_>, t: u32) -> u32 {
    let (class, instant) = (class_of(script, t), &mut script.situation.instant);
    let contender = &mut instant.contenders[t as usize];
    contender.weight = None;
    if let (true, Some((_, base))) = (std::mem::take(&mut contender.keyed), class) {
        instant.bids.push(Op::Base { t, base });
        instant.bases.push(base);
    }
    t
}
