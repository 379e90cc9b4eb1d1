// What both firing rules share on the device: the buffers, and arithmetic that gives the CPU's
// bits without 64-bit types. A `Wide` may hold the bits of an f64 that is not negative. The structs
// mirror those of device_net.rs.

// A stretch of `lists`.
alias Span = vec2<u32>;

const NONE = 0xffffffffu;
// A time beyond the device's clock.
const FAR = 0xfffffffeu;
const WORKGROUP = 64u;

// Phases: time 0 is to be set up; a round or an instant begins; it goes on; nothing is to be done.
const BOOT = 0u;
const OPEN = 1u;
const TRIAL = 2u;
const WAIT = 3u;

// Faults.
const OUT_OF_SLOTS = 1u;
const TOO_MANY_TOKENS = 2u;
const TOO_MANY_FIRINGS = 3u;
const TOO_LONG = 4u;

struct Status {
    streams: Wide,
    // The ticks in a unit of the device's time.
    grid: Wide,
    round_key: Wide,
    phase: u32,
    now: u32,
    round: u32,
    until: u32,
    steps: u32,
    is_observed: u32,
    // The bits of an order above its key, and below.
    above: u32,
    below: u32,
    transitions: u32,
    places: u32,
    // What the invocations of a pass report to the clock.
    next: atomic<u32>,
    pending: atomic<u32>,
    started: atomic<u32>,
    last_event: atomic<u32>,
    fault: atomic<u32>,
    culprit: atomic<u32>,
}

struct Transition {
    salt: Wide,
    inverse_weight: Wide,
    // Pairs of place and count.
    inputs: Span,
    inhibitors: Span,
    outputs: Span,
    // Rows of last word (two), place and count.
    branches: Span,
    // Rows of last word (two) and delay; or, with `cyclic` set, just period and phase.
    delays: Span,
    // In a race net: the regions that its firing touches; and of its own region, the timed
    // transitions that touch it and the members.
    footprint: Span,
    claimers: Span,
    members: Span,
    cyclic: u32,
    immediate: u32,
    ages: u32,
    first: u32,
    servers: u32,
    // Lower goes first.
    tier: u32,
    slots: u32,
    capacity: u32,
    // The most starts that one pass makes.
    burst: u32,
    has_rivals: u32,
    // Where its branches' accounts start in `flows`.
    accounts: u32,
    // In a race net: whether it has a place that does not tell it of Deposits.
    waits: u32,
}

struct Place {
    // Pairs of transition and count: its consumers, and in a race net those that it inhibits too.
    listeners: Span,
    tokens: atomic<u32>,
    // The transition that may start next, or NONE if there is enough for all.
    winner: u32,
}

struct State {
    key: Wide,
    // In a hold net the sum of its exponentials in this round; in a race net its bid's order.
    rank: Wide,
    // Its firings under way, or its timers.
    running: u32,
    // The exponentials that it has drawn, and in a race net the instant of those.
    keys: u32,
    keyed_at: u32,
    // In a hold net: its starts that are left in this round, tokens aside, and with them.
    allowed: u32,
    degree: u32,
    // In a race net.
    bid: u32,
    aged: u32,
    winner: u32,
    drawn: Wide,
}

struct Flow {
    count: Wide,
    times: Wide,
}

@group(0) @binding(0) var<storage, read> transitions: array<Transition>;
// It starts with the table of logarithms.
@group(0) @binding(1) var<storage, read> lists: array<u32>;
@group(0) @binding(2) var<storage, read_write> status: Status;
@group(0) @binding(3) var<storage, read_write> places: array<Place>;
@group(0) @binding(4) var<storage, read_write> states: array<State>;
@group(0) @binding(5) var<storage, read_write> slots: array<u32>;
// Three for each transition, and then those of the branches.
@group(0) @binding(6) var<storage, read_write> flows: array<Flow>;

// Its starts or timers set; its ends or timers ceased; in a race net, its firings.
const BEGUN = 0u;
const CEASED = 1u;
const FIRED = 2u;

// Dispatches are two-dimensional, since one dimension has 65,535 workgroups at most.
fn node(id: vec3<u32>, groups: vec3<u32>) -> u32 {
    return id.y * groups.x * WORKGROUP + id.x;
}

fn fail(fault: u32, culprit: u32) {
    if atomicMax(&status.fault, fault) < fault {
        atomicStore(&status.culprit, culprit);
    }
}

// Some drivers silently cut an invocation's loops short once they have run for long. From then on
// every loop ends after one turn, which this one would show.
fn confirm_finished(culprit: u32) {
    var turns = 0u;
    for (var turn = 0u; turn < min(status.transitions + 3u, 4u); turn++) {
        turns++;
    }
    if turns < 3u {
        fail(TOO_LONG, culprit);
    }
}

fn report_next(time: u32) {
    if time < atomicLoad(&status.next) {
        atomicMin(&status.next, time);
    }
}

fn leading_zeros(a: Wide) -> u32 {
    return select(countLeadingZeros(a.y), 32u + countLeadingZeros(a.x), a.y == 0u);
}

// The f64 nearest to bits * 2^(exponent - 1023 - 63), ties to even. `bits` is not 0.
fn round_float(bits: Wide, exponent: u32) -> Wide {
    let zeros = leading_zeros(bits);
    let full = left(bits, zeros);
    let mantissa = right(full, 11u);
    let up = (full.x & 0x7ffu) + (mantissa.x & 1u) > 0x400u;
    return add(mantissa, Wide(u32(up), (exponent - zeros - 1u) << 20u));
}

// The mantissa of an f64, with its leading one in the top bit.
fn significand(a: Wide) -> Wide {
    return left(a, 11u) | Wide(0u, 0x80000000u);
}

fn multiply_floats(a: Wide, b: Wide) -> Wide {
    let x = significand(a);
    let y = significand(b);
    let low = product(x.x, y.x);
    let across = product(x.x, y.y);
    let down = product(x.y, y.x);
    let middle = add(add(Wide(low.y, 0u), Wide(across.x, 0u)), Wide(down.x, 0u));
    let high = add(add(product(x.y, y.y), Wide(across.y, 0u)), add(Wide(down.y, 0u), Wide(middle.y, 0u)));
    let inexact = u32((low.x | middle.x) != 0u);
    return round_float(high | Wide(inexact, 0u), (a.y >> 20u) + (b.y >> 20u) - 1022u);
}

fn add_floats(a: Wide, b: Wide) -> Wide {
    let large = select(a, b, less(a, b));
    let small = select(b, a, less(a, b));
    let gap = (large.y >> 20u) - (small.y >> 20u);
    if gap > 60u || small.y == 0u {
        return large;
    }
    let shifted = right(significand(small), gap + 1u);
    let inexact = u32(any(left(shifted, gap + 1u) != significand(small)));
    let sum = add(right(significand(large), 1u), shifted | Wide(inexact, 0u));
    return round_float(sum, (large.y >> 20u) + 1u);
}

// SplitMix64, as in plan/stream.rs.
// A contender's n-th exponential of the round, in units of 2^-26.
fn exponential(t: u32, n: u32) -> Wide {
    let word = random_word(status.round_key, transitions[t].salt, Wide(n, 0u)) | Wide(2u, 0u);
    let zeros = leading_zeros(word);
    let fraction = left(word, zeros + 1u).y >> 7u;
    let below = lists[fraction >> 15u];
    let logarithm = below + (((lists[(fraction >> 15u) + 1u] - below) * (fraction & 0x7fffu)) >> 15u);
    return Wide(((zeros + 1u) << 26u) - logarithm, 0u);
}

// A sum of exponentials over the transition's weight, as an f64.
fn weigh(t: u32, sum: Wide) -> Wide {
    return multiply_floats(round_float(sum, 1023u + 63u - 26u), transitions[t].inverse_weight);
}

// Where the first row of a table starts whose last word is not below `word`.
fn look_up(table: Span, width: u32, word: Wide) -> u32 {
    var low = 0u;
    var high = (table.y - table.x) / width - 1u;
    while low < high {
        let middle = (low + high) / 2u;
        let row = table.x + middle * width;
        if less(Wide(lists[row], lists[row + 1u]), word) {
            low = middle + 1u;
        } else {
            high = middle;
        }
    }
    return table.x + low * width;
}

fn after(delay: u32) -> u32 {
    return status.now + min(delay, FAR - status.now);
}

fn draw_delay(t: u32, n: Wide) -> u32 {
    let table = transitions[t].delays;
    if transitions[t].cyclic != 0u {
        let period = lists[table.x];
        let past = status.now % period;
        let phase = lists[table.x + 1u];
        return select(period - (past - phase), phase - past, phase > past);
    }
    return lists[look_up(table, 3u, random_word(status.streams, transitions[t].salt, n)) + 2u];
}

// The row of the branch that the n-th firing takes, or NONE.
fn draw_branch(t: u32, n: Wide) -> u32 {
    let table = transitions[t].branches;
    if table.x == table.y {
        return NONE;
    }
    return look_up(table, 4u, random_word(status.streams, transitions[t].salt.yx, n));
}

fn book(account: u32, count: u32, t: u32) {
    let times = add(flows[account].times, product(count, status.now));
    if less(times, flows[account].times) {
        fail(TOO_MANY_FIRINGS, t);
    }
    flows[account] = Flow(add(flows[account].count, Wide(count, 0u)), times);
}

// `arc` is where a place and a count stand in `lists`. A count of 0 is for tokens that nothing looks at.
fn deposit(arc: u32, firings: u32) {
    let more = product(lists[arc + 1u], firings);
    if any(more != Wide()) && (more.y != 0u || atomicAdd(&places[lists[arc]].tokens, more.x) > ~more.x) {
        fail(TOO_MANY_TOKENS, lists[arc]);
    }
}

fn deposit_branch(t: u32, row: u32, firings: u32) {
    if row != NONE {
        book(transitions[t].accounts + (row - transitions[t].branches.x) / 4u, firings, t);
        deposit(row + 2u, firings);
    }
}

fn deposit_outputs(t: u32, firings: u32) {
    for (var arc = transitions[t].outputs.x; arc < transitions[t].outputs.y; arc += 2u) {
        deposit(arc, firings);
    }
    if atomicLoad(&status.last_event) != status.now {
        atomicStore(&status.last_event, status.now);
    }
}

fn take_inputs(t: u32, firings: u32) {
    for (var arc = transitions[t].inputs.x; arc < transitions[t].inputs.y; arc += 2u) {
        atomicSub(&places[lists[arc]].tokens, firings * lists[arc + 1u]);
    }
}

fn is_inhibited(t: u32) -> bool {
    var inhibited = false;
    for (var arc = transitions[t].inhibitors.x; arc < transitions[t].inhibitors.y; arc += 2u) {
        inhibited |= atomicLoad(&places[lists[arc]].tokens) >= lists[arc + 1u];
    }
    return inhibited;
}

// How often the tokens allow it to fire, up to `most`.
fn enabling_degree(t: u32, most: u32) -> u32 {
    var degree = most;
    for (var arc = transitions[t].inputs.x; arc < transitions[t].inputs.y; arc += 2u) {
        degree = min(degree, atomicLoad(&places[lists[arc]].tokens) / lists[arc + 1u]);
    }
    return degree;
}

// The last pass of a cycle, on one invocation: another trial, another round, the next instant, or rest.
@compute @workgroup_size(1)
fn tick() {
    let next = atomicLoad(&status.next);
    let pending = atomicExchange(&status.pending, 0u) != 0u;
    if atomicLoad(&status.fault) != 0u {
        status.phase = WAIT;
        return;
    }
    if pending {
        status.phase = TRIAL;
        atomicStore(&status.next, NONE);
        return;
    }
    let started = atomicExchange(&status.started, 0u) != 0u;
    if status.phase != WAIT && (next == status.now || (started && status.is_observed != 0u)) {
        status.round++;
    } else if next <= status.until {
        status.now = next;
        status.round = 0u;
    } else {
        status.phase = WAIT;
        return;
    }
    status.phase = OPEN;
    status.steps++;
    let time = multiply(Wide(status.now, 0u), status.grid);
    status.round_key = absorb(absorb(status.streams, time), Wide(status.round, 0u));
    atomicStore(&status.next, NONE);
}
