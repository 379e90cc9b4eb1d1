//! The kernels of one cycle, for each firing rule.

use crate::engine::gpu::device::{Gpu, Kernels};
use crate::net::Firing;

/// The buffers of common.wgsl, of which the first two are only read.
const BINDINGS: (u32, u32) = (7, 2);

/// Whether a kernel has an invocation for each transition, for each place, or just one.
#[derive(Debug, Clone, Copy)]
pub(super) enum Over {
    Transitions,
    Places,
    Clock,
}

const HOLD: (&str, [(&str, Over); 5]) = (
    concat!(include_str!("../wide.wgsl"), include_str!("common.wgsl"), include_str!("hold.wgsl")),
    [
        ("end", Over::Transitions),
        ("check", Over::Transitions),
        ("reserve", Over::Places),
        ("start", Over::Transitions),
        ("tick", Over::Clock),
    ],
);
const RACE: (&str, [(&str, Over); 5]) = (
    concat!(include_str!("../wide.wgsl"), include_str!("common.wgsl"), include_str!("race.wgsl")),
    [
        ("open", Over::Transitions),
        ("reserve", Over::Transitions),
        ("fire", Over::Transitions),
        ("close", Over::Transitions),
        ("tick", Over::Clock),
    ],
);

/// The kernels, which are compiled on first use, and what each goes over.
pub(super) fn cycle(gpu: &Gpu, firing: Firing) -> (&Kernels, [Over; 5]) {
    let (index, (source, kernels)) = if firing == Firing::Hold { (0, HOLD) } else { (1, RACE) };
    let compile = || gpu.compile(source, BINDINGS, &kernels.map(|kernel| kernel.0));
    (gpu.cycles[index].get_or_init(compile), kernels.map(|kernel| kernel.1))
}
