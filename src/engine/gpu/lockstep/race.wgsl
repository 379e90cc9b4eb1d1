// The race rule. A cycle is: open, reserve, fire, close, tick.
//
// Firings happen one at a time, but those that touch no common transition commute. So each bid
// reserves the regions that its firing can touch, and those that are first in all of theirs fire
// side by side, each with all that follows from it at once. This follows kernel/race/contest.rs.
//
// A transition's slots are its timers, oldest first, and then the times that age memory keeps.

const NO_BID = 0u;
// An immediate transition's bid before it needs a key.
const FRESH = 1u;
const KEYED = 2u;
// Sets the tiers of immediate transitions apart from those of timed ones.
const IMMEDIATE = 0x80000000u;
const MOST_TIERS = 8u;
const MOST_FIRINGS = 4096u;
// The transitions that one invocation may look at or recheck. Drivers end a dispatch that takes seconds.
const MOST_VISITS = 262144u;

// For a tier that has fired in this invocation: the last key, and for immediates the keyed bids.
struct Base {
    tier: u32,
    bids: u32,
    key: Wide,
}

var<private> bases: array<Base, MOST_TIERS>;
var<private> tiers: u32;
var<private> visits: u32;

fn base_of(t: u32) -> u32 {
    let tier = transitions[t].tier | (IMMEDIATE * transitions[t].immediate);
    for (var known = 0u; known < tiers; known++) {
        if bases[known].tier == tier {
            return known;
        }
    }
    if tiers == MOST_TIERS {
        fail(TOO_LONG, t);
        return 0u;
    }
    bases[tiers].tier = tier;
    tiers++;
    return tiers - 1u;
}

fn give_key(t: u32) {
    let n = select(0u, states[t].keys, states[t].keyed_at == status.now);
    let key = add_floats(bases[base_of(t)].key, weigh(t, exponential(t, n)));
    let middle = left(right(right(left(key, 1u), status.above), status.below), status.below);
    states[t].key = key;
    states[t].rank = left(Wide(transitions[t].tier + 1u, 0u), 64u - status.above) | middle | Wide(t << 1u, 0u);
    states[t].keys = n + 1u;
    states[t].keyed_at = status.now;
    states[t].bid = KEYED;
}

fn withdraw(t: u32) {
    if transitions[t].immediate != 0u && states[t].bid == KEYED {
        let base = base_of(t);
        bases[base].bids--;
        bases[base].key = select(bases[base].key, Wide(), bases[base].bids == 0u);
    }
    states[t].bid = NO_BID;
}

// The position of its oldest timer that has run out, or NONE.
fn oldest_ripe(t: u32) -> u32 {
    for (var timer = 0u; timer < states[t].running; timer++) {
        if slots[transitions[t].slots + timer] == status.now {
            return timer;
        }
    }
    return NONE;
}

fn set_timers(t: u32, degree: u32) {
    let timers = transitions[t].slots;
    let aged = timers + transitions[t].capacity;
    let running = states[t].running;
    if degree > transitions[t].capacity {
        fail(OUT_OF_SLOTS, t);
        return;
    }
    for (var timer = running; timer > degree && transitions[t].ages != 0u; timer--) {
        slots[aged + states[t].aged] = slots[timers + timer - 1u] - status.now;
        states[t].aged++;
    }
    for (var timer = running; timer < degree; timer++) {
        var delay = transitions[t].first;
        if states[t].aged > 0u {
            states[t].aged--;
            delay = slots[aged + states[t].aged];
        } else {
            if delay == NONE || status.now > 0u || any(states[t].drawn != Wide()) {
                delay = draw_delay(t, states[t].drawn);
            }
            states[t].drawn = add(states[t].drawn, Wide(1u, 0u));
        }
        slots[timers + timer] = after(delay);
    }
    book(3u * t + select(CEASED, BEGUN, degree > running), max(degree, running) - min(degree, running), t);
    states[t].running = degree;
}

// Brings a transition's timers and its bid in line with the marking.
fn judge(t: u32) {
    visits += 1u + states[t].running;
    let degree = select(enabling_degree(t, transitions[t].servers), 0u, is_inhibited(t));
    let immediate = transitions[t].immediate != 0u;
    if !immediate && degree != states[t].running {
        set_timers(t, degree);
    }
    if select(oldest_ripe(t) == NONE, degree == 0u, immediate) {
        withdraw(t);
    } else if states[t].bid == NO_BID {
        states[t].bid = FRESH;
        if !immediate {
            give_key(t);
        }
    }
}

// Takes and deposits in one step, and rechecks all that listen to those places.
fn fire_one(t: u32) {
    bases[base_of(t)].key = select(Wide(), states[t].key, states[t].bid == KEYED);
    withdraw(t);
    if transitions[t].immediate == 0u {
        let timers = transitions[t].slots;
        for (var timer = oldest_ripe(t) + 1u; timer < states[t].running; timer++) {
            slots[timers + timer - 1u] = slots[timers + timer];
        }
        states[t].running--;
        book(3u * t + CEASED, 1u, t);
    }
    let branch = draw_branch(t, flows[3u * t + FIRED].count);
    book(3u * t + FIRED, 1u, t);
    take_inputs(t, 1u);
    deposit_outputs(t, 1u);
    deposit_branch(t, branch, 1u);

    // Its inputs and outputs lie end to end; then come the branch, and the transition itself.
    let end = transitions[t].outputs.y;
    for (var arc = transitions[t].inputs.x; arc <= end + 2u; arc += 2u) {
        var listeners = Span(0u, select(0u, 2u, arc > end));
        if arc < end || (arc == end && branch != NONE) {
            listeners = places[lists[select(branch + 2u, arc, arc < end)]].listeners;
        }
        for (var listener = listeners.x; listener < listeners.y; listener += 2u) {
            judge(select(lists[listener], t, arc > end));
        }
    }
}

fn goes_before(a: u32, b: u32) -> bool {
    if transitions[a].immediate != transitions[b].immediate {
        return transitions[a].immediate != 0u;
    }
    if transitions[a].immediate == 0u || all(states[a].key == states[b].key) {
        return less(states[a].rank, states[b].rank);
    }
    if transitions[a].tier != transitions[b].tier {
        return transitions[a].tier < transitions[b].tier;
    }
    return less(states[a].key, states[b].key);
}

// Within some regions: the immediate transition that is next, or else the first timed one whose
// order is `reached` at most, or NONE. An immediate one that has no rival needs no key.
fn pick(regions: Span, reached: Wide) -> u32 {
    var immediates = 0u;
    var best = NONE;
    for (var sweep = 0u; sweep < 2u; sweep++) {
        for (var region = regions.x; region < regions.y; region++) {
            let members = transitions[lists[region]].members;
            visits += members.y - members.x;
            for (var member = members.x; member < members.y; member++) {
                let t = lists[member];
                let immediate = transitions[t].immediate != 0u;
                if states[t].bid == NO_BID || (!immediate && less(reached, states[t].rank)) {
                    continue;
                }
                if sweep == 0u {
                    immediates += u32(immediate);
                    continue;
                }
                if states[t].bid == FRESH && immediates > 1u {
                    give_key(t);
                    bases[base_of(t)].bids++;
                }
                if best == NONE || goes_before(t, best) {
                    best = t;
                }
            }
        }
    }
    return best;
}

// One invocation for each transition: sets the first timers, or bids for those that have run out.
@compute @workgroup_size(WORKGROUP)
fn open(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase > OPEN || t >= status.transitions {
        return;
    }
    if status.phase == BOOT || oldest_ripe(t) != NONE {
        judge(t);
    }
    confirm_finished(t);
}

// One invocation for each region: the first of the bids that reserve it.
@compute @workgroup_size(WORKGROUP)
fn reserve(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let region = node(id, groups);
    if status.phase == BOOT || status.phase == WAIT || region >= status.transitions {
        return;
    }
    var winner = NONE;
    for (var claimer = transitions[region].claimers.x; claimer < transitions[region].claimers.y; claimer++) {
        let t = lists[claimer];
        if states[t].bid == KEYED && (winner == NONE || less(states[t].rank, states[winner].rank)) {
            winner = t;
        }
    }
    states[region].winner = winner;
    confirm_finished(region);
}

// One invocation for each transition. At time 0 one more, after the last, fires the immediate ones.
@compute @workgroup_size(WORKGROUP)
fn fire(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase == WAIT || t > status.transitions || (status.phase == BOOT) != (t == status.transitions) {
        return;
    }
    let regions = transitions[t].footprint;
    var reached = Wide();
    if status.phase != BOOT {
        // Only the winners are read here: the bid may be changing under another's firing.
        var wins = regions.x < regions.y;
        for (var region = regions.x; region < regions.y && wins; region++) {
            wins = states[lists[region]].winner == t;
        }
        if !wins {
            return;
        }
        reached = states[t].rank;
    }
    var last = t;
    for (var firings = 0u; ; firings++) {
        let next = pick(regions, reached);
        if next == NONE || atomicLoad(&status.fault) != 0u {
            break;
        }
        last = next;
        if firings == MOST_FIRINGS || visits > MOST_VISITS {
            fail(TOO_LONG, last);
            break;
        }
        fire_one(next);
    }
    confirm_finished(last);
}

// One invocation for each transition: whether it still bids, and when its next timer runs out.
@compute @workgroup_size(WORKGROUP)
fn close(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase == WAIT || t >= status.transitions {
        return;
    }
    if transitions[t].waits != 0u {
        judge(t);
    }
    if states[t].bid != NO_BID {
        atomicStore(&status.pending, 1u);
    }
    var first = NONE;
    for (var timer = 0u; timer < states[t].running; timer++) {
        first = min(first, slots[transitions[t].slots + timer]);
    }
    report_next(first);
    confirm_finished(t);
}
