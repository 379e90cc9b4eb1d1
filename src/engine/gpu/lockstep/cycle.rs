//! The passes of one cycle, for each firing rule.

use crate::engine::gpu::device::{Bindings, CompiledShader, Gpu};
use crate::net::Firing;

/// The buffers of common.wgsl.
const BINDINGS: Bindings = Bindings { buffers: 7, read_only: 2 };

/// Whether a pass has an invocation for each transition, for each place, or just one.
#[derive(Debug, Clone, Copy)]
pub(super) enum Domain {
    Transitions,
    Places,
    Clock,
}

struct Pass {
    entry_point: &'static str,
    domain: Domain,
}

struct Cycle {
    source: &'static str,
    passes: [Pass; 5],
}

const HOLD: Cycle = Cycle {
    source: concat!(
        include_str!("../wide.wgsl"),
        include_str!("common.wgsl"),
        include_str!("hold.wgsl")
    ),
    passes: [
        Pass { entry_point: "end", domain: Domain::Transitions },
        Pass { entry_point: "check", domain: Domain::Transitions },
        Pass { entry_point: "reserve", domain: Domain::Places },
        Pass { entry_point: "start", domain: Domain::Transitions },
        Pass { entry_point: "tick", domain: Domain::Clock },
    ],
};
const RACE: Cycle = Cycle {
    source: concat!(
        include_str!("../wide.wgsl"),
        include_str!("common.wgsl"),
        include_str!("race.wgsl")
    ),
    passes: [
        Pass { entry_point: "open", domain: Domain::Transitions },
        Pass { entry_point: "reserve", domain: Domain::Transitions },
        Pass { entry_point: "fire", domain: Domain::Transitions },
        Pass { entry_point: "close", domain: Domain::Transitions },
        Pass { entry_point: "tick", domain: Domain::Clock },
    ],
};

fn cycle(firing: Firing) -> Cycle {
    if firing == Firing::Hold { HOLD } else { RACE }
}

/// The shader with a pipeline for each pass. It is compiled on first use.
pub(super) fn shader(gpu: &Gpu, firing: Firing) -> &CompiledShader {
    let Cycle { source, passes } = cycle(firing);
    let compiled = if firing == Firing::Hold { &gpu.hold_shader } else { &gpu.race_shader };
    compiled.get_or_init(|| gpu.compile(source, BINDINGS, &passes.map(|pass| pass.entry_point)))
}

/// What each pass goes over.
pub(super) fn domains(firing: Firing) -> [Domain; 5] {
    cycle(firing).passes.map(|pass| pass.domain)
}
