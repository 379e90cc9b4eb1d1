// One replication in each invocation. The shader for a net adds the constants in capitals that
// are not here, and the functions `boot`, `step` and `read_columns`. It also says where the state `s`
// is, and how to `load` and `store` it. `Control` and `Column` mirror the structs in the Rust module.

const NONE = 0xffffffffu;
const NEVER = Wide(NONE, NONE);
const WORKGROUP = 64u;
// The replications that one workgroup sums up.
const SLAB = 4096u;
// What a column holds for a replication without a value.
const UNDEFINED = 3.0e38;
const MOST_STEPS_IN_AN_INSTANT = 30000u;

// Faults.
const OUT_OF_SLOTS = 1u;
const TOO_MANY_TOKENS = 2u;
const ENDLESS_INSTANT = 3u;
const BAD_VALUE = 4u;

struct Control {
    seed: Wide,
    first: Wide,
    until: Wide,
    time: f32,
    count: u32,
    steps: u32,
    is_fresh: u32,
    is_last: u32,
    // What the invocations report.
    unfinished: atomic<u32>,
    // The kind of fault, above the number of its node.
    fault: atomic<u32>,
    fault_time: f32,
    firings_low: atomic<u32>,
    firings_high: atomic<u32>,
}

// A whole number of 96 bits that wraps, the low word first.
alias Long = vec3<u32>;

// That of a place, or after those of a transition.
struct Account {
    // The sum of the changes of level, each times its time.
    moment: Long,
    // Its tokens, or its firings under way.
    level: u32,
    // Its departures, or its firings.
    events: Wide,
}

struct Timer {
    // The earliest of the transition's.
    due: Wide,
    drawn: Wide,
    // The time that an aged timer has left, or NEVER.
    left: Wide,
    // The rate that an exponential was drawn for.
    rate: f32,
}

struct Watch {
    since: Wide,
    first: Wide,
    // Each of the three sums is passed on after 256 terms, so that none outgrows what it is given.
    sums: vec3<f32>,
    terms: u32,
    value: Value,
    is_undefined: u32,
}

struct State {
    key: Wide,
    now: Wide,
    contests: Wide,
    steps_in_instant: u32,
    is_dead: u32,
    // Under `hold`: whether the firings of the round have ended, and whether any has started.
    is_open: u32,
    started: u32,
    accounts: array<Account, PLACES + TRANSITIONS>,
    timers: array<Timer, TRANSITIONS>,
    watches: array<Watch, WATCHES>,
    // Under `hold`, the marking of the round.
    seen: array<u32, SEEN>,
}

struct Stored {
    state: State,
    // The ends of the timers of transitions that have several. They are used in place, since a
    // private copy can take a driver minutes to compile.
    slots: array<Wide, SLOTS>,
}

struct Column {
    count: u32,
    mean: f32,
    squares: f32,
    least: f32,
    at_least: u32,
    greatest: f32,
    at_greatest: u32,
}

@group(0) @binding(0) var<storage, read_write> control: Control;
@group(0) @binding(1) var<storage, read_write> stored: array<Stored>;
// Column by column, a figure of each replication.
@group(0) @binding(2) var<storage, read_write> values: array<f32>;
@group(0) @binding(3) var<storage, read_write> columns: array<Column>;

var<private> invocation: u32;
var<private> until: Wide;
var<private> is_there: bool;
var<private> fault: u32;
// The transition that wins so far, its class, and the weight of all in that class.
var<private> winner: u32;
var<private> winning_class: u32;
var<private> total_weight: f32;

fn fail(kind: u32, node: u32) {
    fault = select(fault, kind << 24u | node, fault == 0u);
}

fn float(a: Wide) -> f32 {
    return f32(a.y) * 4294967296.0 + f32(a.x);
}

fn minus(a: Wide, b: Wide) -> Wide {
    return Wide(a.x - b.x, a.y - b.y - u32(a.x < b.x));
}

fn earlier(a: Wide, b: Wide) -> Wide {
    return select(a, b, less(b, a));
}

fn times(time: Wide, count: u32) -> Long {
    let low = product(time.x, count);
    return Long(low.x, add(product(time.y, count), Wide(low.y, 0u)));
}

fn add_long(a: Long, b: Long) -> Long {
    let low = add(a.xy, b.xy);
    return Long(low, a.z + b.z + u32(less(low, a.xy)));
}

fn minus_long(a: Long, b: Long) -> Long {
    return Long(minus(a.xy, b.xy), a.z - b.z - u32(less(a.xy, b.xy)));
}

fn raise(account: u32, count: u32) {
    if count > 0x7fffffffu - s.accounts[account].level {
        fail(TOO_MANY_TOKENS, account);
    }
    s.accounts[account].level += count;
    s.accounts[account].moment = add_long(s.accounts[account].moment, times(s.now, count));
}

fn lower(account: u32, count: u32) {
    s.accounts[account].level -= count;
    s.accounts[account].moment = minus_long(s.accounts[account].moment, times(s.now, count));
}

fn set_level(account: u32, level: u32) {
    let before = s.accounts[account].level;
    if level > before {
        raise(account, level - before);
    } else {
        lower(account, before - level);
    }
}

// Tokens leave a place, or a firing of a transition ends.
fn depart(account: u32, count: u32) {
    lower(account, count);
    count_events(account, count);
}

fn count_events(account: u32, count: u32) {
    s.accounts[account].events = add(s.accounts[account].events, Wide(count, 0u));
}

// The integral of the level up to `until`, in the net's unit of time.
fn area(account: u32) -> f32 {
    let ticks = minus_long(times(until, s.accounts[account].level), s.accounts[account].moment);
    return (float(ticks.yz) * 4294967296.0 + f32(ticks.x)) / TICKS;
}

fn earliest(first: u32, count: u32) -> Wide {
    var due = NEVER;
    for (var slot = first; slot < first + count; slot++) {
        due = earlier(due, stored[invocation].slots[slot]);
    }
    return due;
}

// Removes the oldest of the timers that have run out.
fn close_slot(first: u32, count: u32) {
    var is_found = false;
    for (var slot = first; slot + 1u < first + count; slot++) {
        is_found = is_found || all(stored[invocation].slots[slot] == s.now);
        if is_found {
            stored[invocation].slots[slot] = stored[invocation].slots[slot + 1u];
        }
    }
}

// Keeps one of the first class, in proportion to weight. Weight 0 has the class after `tier`.
fn contend(t: u32, tier: u32, weight: f32) {
    let own_class = tier + u32(weight == 0.0);
    let own = select(clamp(weight, 1e-30, 1e30), 1.0, weight == 0.0);
    if own_class < winning_class {
        winner = t;
        winning_class = own_class;
        total_weight = own;
    } else if own_class == winning_class {
        s.contests = add(s.contests, GAMMA);
        // A uniform number is finest near 0, so the smaller chance is the one to test.
        let point = chance(scramble(add(s.key, s.contests))) * (total_weight + own);
        if (point < min(own, total_weight)) == (own < total_weight) {
            winner = t;
        }
        total_weight += own;
    }
}

// Moves the clock on, unless `next` is after the time that was asked for.
fn move_to(next: Wide) -> bool {
    s.is_dead = u32(all(next == NEVER));
    is_there = less(until, next);
    if !is_there && less(s.now, next) {
        s.now = next;
        s.steps_in_instant = 0u;
    }
    return !is_there;
}

fn count_step(t: u32) {
    s.steps_in_instant++;
    if s.steps_in_instant > MOST_STEPS_IN_AN_INSTANT {
        fail(ENDLESS_INSTANT, t);
    }
}

fn lasted(watch: Watch, time: Wide) -> Watch {
    var later = watch;
    if less(watch.since, time) {
        later.sums.x += watch.value.x * (float(minus(time, watch.since)) / TICKS);
        later.is_undefined |= u32(watch.value.y != 0.0);
        later.since = time;
        later.terms++;
        if later.terms % 256u == 0u {
            later.sums = vec3(0.0, later.sums.y + later.sums.x, later.sums.z);
        }
        if later.terms % 65536u == 0u {
            later.sums = vec3(0.0, 0.0, later.sums.z + later.sums.y);
        }
    }
    return later;
}

fn show(watch: u32, value: Value) {
    if any(value != s.watches[watch].value) {
        s.watches[watch] = lasted(s.watches[watch], s.now);
        s.watches[watch].value = value;
        if holds(value) {
            s.watches[watch].first = earlier(s.watches[watch].first, s.now);
        }
    }
}

fn watched(watch: u32) -> Value {
    let closed = lasted(s.watches[watch], until);
    return Value(closed.sums.x + closed.sums.y + closed.sums.z, f32(closed.is_undefined));
}

fn first_time(watch: u32) -> Value {
    let first = s.watches[watch].first;
    return Value(float(first) / TICKS, f32(all(first == NEVER)));
}

fn put(column: u32, value: Value) {
    values[column * control.count + invocation] = select(UNDEFINED, value.x, is_finite(value));
}

// Drivers cut long loops short, so a dispatch makes a bounded number of steps.
@compute @workgroup_size(WORKGROUP)
fn advance(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= control.count {
        return;
    }
    invocation = id.x;
    until = control.until;
    if control.is_fresh == 1u {
        s.key = absorb(control.seed, add(control.first, Wide(id.x, 0u)));
        boot();
    } else {
        load();
    }
    let steps = control.steps;
    for (var turn = 0u; turn < steps && !is_there && fault == 0u; turn++) {
        winner = NONE;
        winning_class = NONE;
        step();
    }
    store();
    if fault != 0u && atomicMax(&control.fault, fault) < fault {
        control.fault_time = float(s.now) / TICKS;
    }
    if !is_there {
        atomicAdd(&control.unfinished, 1u);
    }
}

@compute @workgroup_size(WORKGROUP)
fn read(@builtin(global_invocation_id) id: vec3<u32>) {
    if id.x >= control.count {
        return;
    }
    invocation = id.x;
    until = control.until;
    load();
    let firings = read_columns();
    let before = atomicAdd(&control.firings_low, firings.x);
    let high = firings.y + u32(before + firings.x < before);
    if high > 0u {
        atomicAdd(&control.firings_high, high);
    }
}

fn join(a: Column, b: Column) -> Column {
    let share = f32(b.count) / f32(max(a.count + b.count, 1u));
    let deviation = b.mean - a.mean;
    let least = min(a.least, b.least);
    let greatest = max(a.greatest, b.greatest);
    return Column(
        a.count + b.count,
        select(a.mean + deviation * share, b.mean, a.count == 0u),
        a.squares + b.squares + deviation * f32(a.count) * share * deviation,
        least,
        a.at_least * u32(a.least == least) + b.at_least * u32(b.least == least),
        greatest,
        a.at_greatest * u32(a.greatest == greatest) + b.at_greatest * u32(b.greatest == greatest),
    );
}

var<workgroup> parts: array<Column, WORKGROUP>;

// A workgroup for each slab of each column.
@compute @workgroup_size(WORKGROUP)
fn reduce(
    @builtin(local_invocation_index) lane: u32,
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
) {
    var own = Column(0u, 0.0, 0.0, UNDEFINED, 0u, -UNDEFINED, 0u);
    for (var at = group.x * SLAB + lane; at < min((group.x + 1u) * SLAB, control.count); at += WORKGROUP) {
        let value = values[group.y * control.count + at];
        if value != UNDEFINED {
            own = join(own, Column(1u, value, 0.0, value, 1u, value, 1u));
        }
    }
    parts[lane] = own;
    for (var reach = WORKGROUP / 2u; reach > 0u; reach /= 2u) {
        workgroupBarrier();
        if lane < reach {
            parts[lane] = join(parts[lane], parts[lane + reach]);
        }
    }
    if lane == 0u {
        columns[group.y * groups.x + group.x] = parts[0];
    }
}
