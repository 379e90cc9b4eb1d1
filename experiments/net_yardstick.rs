//! The part of a generated event loop that is the same for every net. It does not compile alone:
//! `net_yardstick.py` appends the net's constants and the functions that fire its transitions.

#![allow(unused, non_snake_case)]

/// For P places and T transitions, with N slots for timers and W words of `ready` bits.
struct Sim {
    m: [i64; P],
    due: [f64; N],
    win: [u32; N],
    speed: [f64; N],
    count: [u64; T],
    sum: [f64; T],
    ready: [u64; W],
    now: f64,
    state: u64,
    x: [f64; 257],
    y: [f64; 257],
}

#[inline(always)]
fn flag(c: bool) -> f64 {
    c as u8 as f64
}

impl Sim {
    /// SplitMix64.
    #[inline(always)]
    fn word(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9e3779b97f4a7c15);
        let z = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58476d1ce4e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d049bb133111eb);
        z ^ (z >> 31)
    }

    #[inline(always)]
    fn unit(&mut self) -> f64 {
        (self.word() >> 11) as i64 as f64 / 9007199254740992.0
    }

    /// A unit exponential, by the ziggurat whose layers are `x` and `y`.
    #[inline(always)]
    fn exp(&mut self) -> f64 {
        let w = self.word();
        let i = (w & 255) as usize;
        let x = (w >> 11) as i64 as f64 / 9007199254740992.0 * self.x[i];
        if x < self.x[i + 1] {
            x
        } else {
            self.edge(i, x)
        }
    }

    #[cold]
    fn edge(&mut self, i: usize, x: f64) -> f64 {
        if i == 0 {
            return self.x[1] - (1.0 - self.unit()).ln();
        }
        if self.y[i] + (self.y[i + 1] - self.y[i]) * self.unit() < (-x).exp() {
            x
        } else {
            self.exp()
        }
    }

    #[inline(always)]
    fn winner(&self, node: usize) -> u32 {
        if node >= N {
            (node - N) as u32
        } else {
            self.win[node]
        }
    }

    #[inline(always)]
    fn set(&mut self, slot: usize, due: f64) {
        self.due[slot] = due;
        if TREE {
            self.climb(slot)
        }
    }

    /// Replays the matches of the tournament tree above a timer.
    fn climb(&mut self, slot: usize) {
        let (mut node, mut best, mut due) = (N + slot, slot as u32, self.due[slot]);
        while node > 1 {
            let other = self.winner(node ^ 1);
            let theirs = self.due[other as usize % N];
            best = if theirs < due { other } else { best };
            due = if theirs < due { theirs } else { due };
            node /= 2;
            self.win[node] = best;
        }
    }

    /// A scan carries the slot in the low bits of the time, so that it needs no branch.
    #[inline(always)]
    fn earliest(&self) -> usize {
        if TREE {
            return self.win[1] as usize % N;
        }
        let mut best = u64::MAX;
        for slot in 0..TIMED {
            best = best.min(self.due[slot].to_bits() & !15 | slot as u64)
        }
        best as usize & 15
    }

    /// Changes the rate of an exponential timer, and keeps the work that it has left.
    #[inline(always)]
    fn pace(&mut self, slot: usize, speed: f64) {
        let old = self.speed[slot];
        if speed == old {
            return;
        }
        self.speed[slot] = speed;
        let work = if speed == 0.0 {
            return self.set(slot, f64::INFINITY);
        } else if old == 0.0 {
            self.exp()
        } else {
            (self.due[slot] - self.now) * old
        };
        self.set(slot, self.now + work / speed)
    }

    /// Fires immediate transitions, by priority and weight, until none is enabled.
    #[inline(always)]
    fn settle(&mut self) {
        while let Some(word) = self.ready.iter().position(|&w| w != 0) {
            let first = 64 * word + self.ready[word].trailing_zeros() as usize;
            let (mut pick, mut total) = (first, 0.0);
            if self.ready.iter().map(|w| w.count_ones()).sum::<u32>() > 1 {
                for word in word..W {
                    let mut bits = self.ready[word];
                    while bits != 0 {
                        let k = 64 * word + bits.trailing_zeros() as usize;
                        bits &= bits - 1;
                        if RANK[k] != RANK[first] {
                            break;
                        }
                        let weight = self.weight(k);
                        total += weight;
                        if k != first && self.unit() * total < weight {
                            pick = k
                        }
                    }
                }
            }
            self.flash(pick)
        }
    }
}

fn main() {
    let args: Vec<f64> = std::env::args().skip(1).map(|a| a.parse().unwrap()).collect();
    let mut s = Box::new(Sim {
        m: START,
        due: [0.0; N],
        win: [0; N],
        speed: [0.0; N],
        count: [0; T],
        sum: [0.0; T],
        ready: [0; W],
        now: 0.0,
        state: 1,
        x: [0.0; 257],
        y: [1.0; 257],
    });
    let (r, area) = (7.69711747013105_f64, 0.0039496598225815571993);
    (s.x[0], s.x[1]) = (area / (-r).exp(), r);
    for i in 2..256 {
        s.x[i] = -(area / s.x[i - 1] + (-s.x[i - 1]).exp()).ln()
    }
    for i in 0..256 {
        s.y[i] = (-s.x[i]).exp()
    }
    for _ in 0..*args.get(1).unwrap_or(&1.0) as u64 {
        (s.m, s.due, s.speed, s.now) = (START, [f64::INFINITY; N], [0.0; N], 0.0);
        if TREE {
            for node in (1..N).rev() {
                s.win[node] = s.winner(2 * node)
            }
        }
        s.boot();
        loop {
            s.settle();
            let slot = s.earliest();
            if s.due[slot] > args[0] {
                break;
            }
            s.now = s.due[slot];
            s.ring(slot);
        }
    }
    println!("{}\n{:?}\n{}", s.count.iter().sum::<u64>(), s.count, s.sum.iter().sum::<f64>());
}
