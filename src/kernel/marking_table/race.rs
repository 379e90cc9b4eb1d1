//! An instant under the `race` rule, in which one timer has run out.

use super::edge::{ForkKind, Op};
use super::edge_builder::{Decision, EdgeBuilder, NextFork, slot};
use super::exit::Unsupported;
use crate::kernel::conflict::{class, inverse};
use crate::kernel::firing::{MIN_TICKS, admit, own_weight, timer_mean, whole_weight};
use crate::net::enabling::{Counts, deposits};
use crate::net::expr::holds;
use crate::net::model::{ArcKind, Model, UNLIMITED};
use crate::net::{DropPolicy, Memory};
use crate::plan::sampler::Sampler;

/// Whether a table can express all features of the net.
pub(super) fn fits(model: &Model) -> bool {
    model.transition_numbers().all(|t| {
        let (clauses, timing) = (model.transition(t).race(), model.timing(t));
        matches!(clauses.memory, Memory::Enabling | Memory::Age)
            && clauses.drop == DropPolicy::Newest
            && clauses.stops_after.is_none()
            && !timing.is_timetable()
            && (clauses.first.is_none() || timing.fixed().is_some())
    })
}

/// Follows the firing rule from what chance has decided up to the next fork.
pub(super) fn play(
    builder: &mut EdgeBuilder<'_>,
    decision: Decision,
) -> Result<NextFork, Unsupported> {
    let mut next = match decision {
        Decision::Boot => None,
        Decision::Timer(slot) => {
            let t = builder.spend_timer(slot);
            builder.timers(t).kept = false;
            // The kernel may have to weigh it, and that can be a fault.
            weight(builder, t)?;
            Some(t)
        }
        Decision::Winner(t) => Some(win(builder, t)),
        Decision::Branch { t, position } => fire(builder, t, position).map(|()| None)?,
    };
    loop {
        if let Some(t) = next {
            if let Some(fork) = builder.branching(t) {
                return Ok(fork);
            }
            fire(builder, t, 0)?;
        }
        builder.show();
        let model = &builder.plan.model;
        if model.stop.as_ref().is_some_and(|stop| holds(stop.eval(&builder.marking()))) {
            for t in model.transition_numbers() {
                builder.set_running(t, 0);
                *builder.timers(t) = Default::default();
            }
            return Ok(builder.waiting());
        }
        model.transition_numbers().try_for_each(|t| update(builder, t))?;
        next = match bid(builder)[..] {
            [] => return Ok(builder.waiting()),
            [t] => Some(win(builder, t)),
            ref rivals => {
                builder.ops.append(&mut builder.state.instant.bids);
                return Ok(NextFork { kind: ForkKind::Conflict, causes: rivals.to_vec() });
            }
        };
    }
}

fn weight(builder: &EdgeBuilder<'_>, t: u32) -> Result<f64, Unsupported> {
    let own = own_weight(builder.plan, t, &builder.marking()).map_err(|_| Unsupported)?;
    Ok(whole_weight(builder.plan, t, own))
}

fn counts(builder: &EdgeBuilder<'_>, t: u32) -> Result<Option<Counts>, Unsupported> {
    admit(builder.plan, t, &builder.marking()).map_err(|_| Unsupported)
}

fn fire(builder: &mut EdgeBuilder<'_>, t: u32, branch: u32) -> Result<(), Unsupported> {
    let counts = counts(builder, t)?.ok_or(Unsupported)?;
    builder.take_inputs(t)?;
    builder.end(t, branch);
    for (arc, count) in builder.plan.model.varying[t].iter().zip(counts) {
        if arc.kind == ArcKind::Input {
            builder.take(arc.place, count);
        } else if deposits(arc, branch) {
            builder.give(arc.place, count);
        }
    }
    Ok(())
}

fn degree(builder: &EdgeBuilder<'_>, t: u32) -> Result<u32, Unsupported> {
    let (model, fixed) = (&builder.plan.model, builder.degree(t));
    if fixed == Some(0) || builder.is_inhibited(t) {
        return Ok(0);
    }
    let Some(counts) = counts(builder, t)? else { return Ok(0) };
    let taken = model.varying[t].iter().zip(counts).filter(|(arc, _)| arc.kind == ArcKind::Input);
    let allowed = taken.filter_map(|(arc, x)| builder.tokens(arc.place).checked_div(x.into()));
    let servers = model.transition(t).servers;
    let unbounded = if servers == UNLIMITED { 1 } else { u64::MAX };
    match allowed.chain(fixed).min().unwrap_or(unbounded) {
        degree if servers == UNLIMITED => degree.try_into().map_err(|_| Unsupported),
        degree => Ok(degree.min(servers.into()) as u32),
    }
}

fn update(builder: &mut EdgeBuilder<'_>, t: u32) -> Result<(), Unsupported> {
    let (model, degree) = (&builder.plan.model, degree(builder, t)?);
    let (transition, timing) = (model.transition(t), model.timing(t));
    let (ages, first) = (transition.race().memory == Memory::Age, transition.race().first);
    if timing.is_immediate() {
        let weight = (degree > 0).then(|| weight(builder, t)).transpose()?;
        let contender = builder.contender(t);
        contender.keyed &= std::mem::replace(&mut contender.weight, weight) == weight;
        return Ok(());
    }
    // A merged timer with just one speed can be a single timer.
    let is_steady = timing.fixed().is_some() && transition.servers == 1 && !ages;
    if timing.is_exponential() && first.is_none() && !is_steady {
        return set_merged_timer(builder, t, degree, ages);
    }
    let (running, kept) = (builder.timers(t).running, builder.timers(t).kept);
    if ages && degree != running {
        if degree > 1 {
            return Err(Unsupported);
        }
        builder.timers(t).kept = degree == 0;
        if degree == 0 {
            builder.ops.push(Op::Freeze { slot: slot(t, 0) });
        } else if kept {
            builder.ops.push(Op::Resume { slot: slot(t, 0) });
            builder.timers(t).slots += 1;
        }
    }
    builder.timers(t).slots = builder.timers(t).slots.min(degree as usize);
    while builder.timers(t).slots < degree as usize {
        let is_first = !std::mem::replace(&mut builder.contender(t).has_drawn, true)
            && builder.state.instant.is_first;
        let sampler = match first.filter(|_| is_first) {
            Some(first) => builder.keep(Sampler::Constant(builder.plan.clock.delay(first))),
            None => builder.sampler(t)?,
        };
        builder.add_timer(t, sampler)?;
    }
    builder.set_running(t, degree);
    Ok(())
}

fn set_merged_timer(
    builder: &mut EdgeBuilder<'_>,
    t: u32,
    degree: u32,
    ages: bool,
) -> Result<(), Unsupported> {
    let mean = match degree {
        0 => f64::INFINITY,
        _ => {
            timer_mean(builder.plan, t, &builder.marking()).map_err(|_| Unsupported)?
                / f64::from(degree)
        }
    };
    if mean < MIN_TICKS {
        return Err(Unsupported);
    }
    let (speed, timers) = (1.0 / mean, builder.timers(t));
    let before = f64::from_bits(std::mem::replace(&mut timers.speed, speed.to_bits()));
    let begun = timers.kept && (degree > 0 || ages);
    timers.kept = begun || speed > 0.0;
    let changes = timers.kept && (!begun || speed != before);
    timers.slots = (speed > 0.0).into();
    builder.ops.extend(changes.then_some(Op::MergedTimer {
        t,
        fresh: !begun,
        speed: before,
        mean,
    }));
    builder.set_running(t, if speed > 0.0 { degree } else { 0 });
    Ok(())
}

/// The class of a bid, and where the key of that class's last firing is kept.
fn class_of(builder: &EdgeBuilder<'_>, t: u32) -> Option<(i64, u32)> {
    let model = &builder.plan.model;
    let weight = builder.state.instant.contenders[t as usize].weight?;
    let priority = model.transition(t).priority;
    let peer = model.transitions.iter().position(|other| other.priority == priority)?;
    let base = model.transitions.len() + 2 * peer + usize::from(weight == 0.0);
    Some((class(priority, weight), base as u32))
}

/// Gives keys to the immediate transitions that need one, and returns those of the first class.
fn bid(builder: &mut EdgeBuilder<'_>) -> Vec<u32> {
    let all = builder.plan.model.transition_numbers();
    let bidders = Vec::from_iter(all.filter_map(|t| Some((t, class_of(builder, t)?))));
    let instant = &mut builder.state.instant;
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

fn win(builder: &mut EdgeBuilder<'_>, t: u32) -> u32 {
    let (class, instant) = (class_of(builder, t), &mut builder.state.instant);
    let contender = &mut instant.contenders[t as usize];
    contender.weight = None;
    if let (true, Some((_, base))) = (std::mem::take(&mut contender.keyed), class) {
        instant.bids.push(Op::Base { t, base });
        instant.bases.push(base);
    }
    t
}
