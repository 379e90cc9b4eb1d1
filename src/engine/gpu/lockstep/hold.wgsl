// The hold rule. A cycle is: end, check, reserve, start, tick. A round is as many cycles as its
// conflicts take: in each, the start with the lowest key at all its oversubscribed places is made.
//
// A slot is a batch of firings under way: its end, its size and its branch.

// One invocation for each transition: the firings that are due end.
@compute @workgroup_size(WORKGROUP)
fn end(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase != OPEN || t >= status.transitions || states[t].running == 0u {
        return;
    }
    var ended = 0u;
    for (var turn = 0u; turn < transitions[t].capacity; turn++) {
        let slot = transitions[t].slots + 3u * turn;
        if slots[slot + 1u] > 0u && slots[slot] == status.now {
            ended += slots[slot + 1u];
            deposit_branch(t, slots[slot + 2u], slots[slot + 1u]);
            slots[slot + 1u] = 0u;
        }
    }
    if ended > 0u {
        states[t].running -= ended;
        book(3u * t + CEASED, ended, t);
        deposit_outputs(t, ended);
    }
    confirm_finished(t);
}

// One invocation for each transition: how often it could start, and the key of its next start.
@compute @workgroup_size(WORKGROUP)
fn check(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase == WAIT || t >= status.transitions {
        return;
    }
    if status.phase != TRIAL {
        states[t].allowed = select(transitions[t].servers - states[t].running, 0u, is_inhibited(t));
        states[t].keys = 0u;
        states[t].rank = Wide();
    }
    states[t].degree = enabling_degree(t, states[t].allowed);
    if states[t].degree > 0u && transitions[t].has_rivals != 0u {
        states[t].key = weigh(t, add(states[t].rank, exponential(t, states[t].keys)));
    }
    confirm_finished(t);
}

fn goes_before(a: u32, b: u32) -> bool {
    if transitions[a].tier != transitions[b].tier {
        return transitions[a].tier < transitions[b].tier;
    }
    if any(states[a].key != states[b].key) {
        return less(states[a].key, states[b].key);
    }
    return less(transitions[a].salt, transitions[b].salt);
}

// One invocation for each place: counts the reservations, and names a winner if they are too many.
@compute @workgroup_size(WORKGROUP)
fn reserve(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let place = node(id, groups);
    if status.phase == WAIT || place >= status.places {
        return;
    }
    let consumers = places[place].listeners;
    if consumers.y - consumers.x <= 2u {
        return;
    }
    var demand = Wide();
    var winner = NONE;
    for (var arc = consumers.x; arc < consumers.y; arc += 2u) {
        let t = lists[arc];
        if states[t].degree > 0u {
            demand = add(demand, Wide(states[t].degree * lists[arc + 1u], 0u));
            if winner == NONE || goes_before(t, winner) {
                winner = t;
            }
        }
    }
    places[place].winner = select(NONE, winner, less(Wide(atomicLoad(&places[place].tokens), 0u), demand));
    confirm_finished(lists[consumers.x]);
}

fn file(t: u32, due: u32, size: u32, branch: u32) {
    var chosen = NONE;
    for (var turn = 0u; turn < transitions[t].capacity; turn++) {
        let slot = transitions[t].slots + 3u * turn;
        if slots[slot + 1u] == 0u {
            chosen = min(chosen, slot);
        } else if slots[slot] == due && slots[slot + 2u] == branch {
            chosen = slot;
            break;
        }
    }
    if chosen == NONE {
        fail(OUT_OF_SLOTS, t);
        return;
    }
    slots[chosen] = due;
    slots[chosen + 1u] += size;
    slots[chosen + 2u] = branch;
}

fn launch(t: u32, starts: u32) {
    let first = flows[3u * t + BEGUN].count;
    // Firings that draw nothing are one batch.
    let batches = select(starts, 1u, transitions[t].burst == NONE);
    for (var turn = 0u; turn < batches; turn++) {
        let n = add(first, Wide(turn, 0u));
        file(t, after(draw_delay(t, n)), starts / batches, draw_branch(t, n));
    }
    take_inputs(t, starts);
    book(3u * t + BEGUN, starts, t);
    states[t].allowed -= starts;
    states[t].running += starts;
    if states[t].running > 100000000u {
        fail(TOO_MANY_FIRINGS, t);
    }
    if atomicLoad(&status.started) == 0u {
        atomicStore(&status.started, 1u);
    }
}

// One invocation for each transition: makes the starts that are certain.
@compute @workgroup_size(WORKGROUP)
fn start(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) groups: vec3<u32>) {
    let t = node(id, groups);
    if status.phase == WAIT || t >= status.transitions {
        return;
    }
    let degree = states[t].degree;
    if degree > 0u {
        var starts = min(degree, transitions[t].burst);
        for (var arc = transitions[t].inputs.x; arc < transitions[t].inputs.y; arc += 2u) {
            let winner = places[lists[arc]].winner;
            starts = min(starts, select(u32(winner == t), starts, winner == NONE));
        }
        if starts > 0u {
            launch(t, starts);
        }
        // Once a transition has no rival it never gets one in that round, and needs no more keys.
        if starts == 1u && degree > 1u {
            states[t].rank = add(states[t].rank, exponential(t, states[t].keys));
            states[t].keys++;
        }
        if starts < degree && atomicLoad(&status.pending) == 0u {
            atomicStore(&status.pending, 1u);
        }
    }
    var first = NONE;
    for (var turn = 0u; turn < transitions[t].capacity && states[t].running > 0u; turn++) {
        let slot = transitions[t].slots + 3u * turn;
        first = min(first, select(NONE, slots[slot], slots[slot + 1u] > 0u));
    }
    report_next(first);
    confirm_finished(t);
}
