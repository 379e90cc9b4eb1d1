//! How long a dependency graph takes on a number of processors.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// Time on the simulated machine, in picoseconds.
pub(super) type Picoseconds = u64;

/// A piece of work, and the later ones that must wait for it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub cost: Picoseconds,
    pub successors: [Option<u32>; 2],
}

impl Piece {
    fn successors(&self) -> impl Iterator<Item = usize> + use<> {
        self.successors.into_iter().flatten().map(|piece| piece as usize)
    }
}

/// The length of the longest chain.
pub(super) fn critical_path(pieces: &[Piece]) -> Picoseconds {
    let (mut starts, mut longest) = (vec![0; pieces.len()], 0);
    for (number, piece) in pieces.iter().enumerate() {
        let end = starts[number] + piece.cost;
        piece.successors().for_each(|next| starts[next] = starts[next].max(end));
        longest = longest.max(end);
    }
    longest
}

/// The length of a schedule by work stealing. A processor goes on with the pieces that it has made
/// ready, oldest first, and an idle one takes any that has waited for `hand_over`.
pub(super) fn by_stealing(
    pieces: &[Piece],
    processors: usize,
    hand_over: Picoseconds,
) -> Picoseconds {
    let mut missing = vec![0u32; pieces.len()];
    pieces.iter().flat_map(Piece::successors).for_each(|next| missing[next] += 1);
    let roots = (0..pieces.len()).filter(|&piece| missing[piece] == 0);
    let mut waiting: VecDeque<(Picoseconds, usize)> = roots.map(|piece| (0, piece)).collect();
    let (mut own, mut taken) = (vec![VecDeque::new(); processors], vec![false; pieces.len()]);
    let mut idle: Vec<usize> = (0..processors).collect();
    let mut running = BinaryHeap::<Reverse<(Picoseconds, usize, usize)>>::new();
    let mut now = 0;
    loop {
        while waiting.pop_front_if(|&mut (_, piece)| taken[piece]).is_some() {}
        let next_end = running.peek().map_or(Picoseconds::MAX, |first| first.0.0);
        let stolen = waiting.front().filter(|&&(from, _)| from <= next_end);
        let (processor, piece) = if let Some(&(from, piece)) = stolen
            && let Some(thief) = idle.pop()
        {
            now = now.max(from);
            (thief, Some(piece))
        } else if let Some(Reverse((end, processor, done))) = running.pop() {
            now = end;
            for next in pieces[done].successors() {
                missing[next] -= 1;
                if missing[next] == 0 {
                    own[processor].push_back(next);
                    waiting.push_back((now + hand_over, next));
                }
            }
            (processor, std::iter::from_fn(|| own[processor].pop_front()).find(|&x| !taken[x]))
        } else {
            return now;
        };
        match piece {
            Some(piece) => {
                taken[piece] = true;
                running.push(Reverse((now + pieces[piece].cost, processor, piece)));
            }
            None => idle.push(processor),
        }
    }
}

/// Work that ends in a Deposit from one part of the net to another.
#[derive(Debug, Clone, Copy)]
pub(super) struct Delivery {
    pub from: u32,
    pub to: u32,
    pub cost: Picoseconds,
    /// Whether it has the stamp of the one before.
    pub tied: bool,
}

/// The length of a schedule in which each part stays on one processor, and that does the work of
/// its parts in the order of the stamps. A Deposit to another takes `sending` of the sender's time,
/// and the receiver cannot pass its stamp until `hand_over` after that.
pub(super) fn by_parts(
    deliveries: &[Delivery],
    processor_of: &[u32],
    (sending, hand_over): (Picoseconds, Picoseconds),
) -> Picoseconds {
    let mut clocks = vec![0; processor_of.iter().max().map_or(0, |&last| last as usize + 1)];
    let mut arrivals = Vec::new();
    for together in deliveries.chunk_by(|_, next| next.tied) {
        for &Delivery { from, to, cost, .. } in together {
            let [from, to] = [from, to].map(|part| processor_of[part as usize] as usize);
            clocks[from] += cost + if from == to { 0 } else { sending };
            arrivals.extend((from != to).then_some((to, clocks[from] + hand_over)));
        }
        arrivals
            .drain(..)
            .for_each(|(to, time): (usize, Picoseconds)| clocks[to] = clocks[to].max(time));
    }
    clocks.into_iter().max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each cell of a grid waits for the one above and the one to the left.
    fn wavefront(side: u32) -> Vec<Piece> {
        let piece = |at: u32| Piece {
            cost: 10,
            successors: [
                (at % side + 1 < side).then_some(at + 1),
                (at / side + 1 < side).then_some(at + side),
            ],
        };
        (0..side * side).map(piece).collect()
    }

    #[test]
    fn a_schedule_lies_between_the_bounds_of_graham() {
        let (pieces, work, path) = (wavefront(40), 16_000, 790);
        assert_eq!(critical_path(&pieces), path);
        assert_eq!(by_stealing(&pieces, 1, 1000), work);
        assert_eq!(by_stealing(&pieces, 40, 0), path);
        for processors in [2, 3, 8, 25] {
            let (length, share) =
                (by_stealing(&pieces, processors, 0), work / processors as Picoseconds);
            assert!(share.max(path) <= length && length <= share + path, "{processors}: {length}");
        }
    }

    #[test]
    fn work_that_is_slow_to_hand_over_stays_where_it_is() {
        assert_eq!(by_stealing(&wavefront(10), 8, 1000), 1000);
    }

    #[test]
    fn parts_work_side_by_side_only_on_what_does_not_follow_a_deposit() {
        let swap = |tied| {
            [(0, 1, false), (1, 0, tied)].map(|(from, to, tied)| Delivery {
                from,
                to,
                cost: 10,
                tied,
            })
        };
        assert_eq!(by_parts(&swap(true), &[0, 1], (2, 5)), 17);
        assert_eq!(by_parts(&swap(false), &[0, 1], (2, 5)), 34);
        assert_eq!(by_parts(&swap(false), &[0, 0], (2, 5)), 20);
    }
}
