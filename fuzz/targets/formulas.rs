//! Any text as a formula, in each place that takes one, is refused in words or can be run.

#![no_main]

use std::time::Duration;

use parapetri::{Delay, Engine, Firing, Net, Simulation};

libfuzzer_sys::fuzz_target!(|text: &str| {
    for role in 0..5 {
        let mut net = Net::builder();
        net.firing(if text.len().is_multiple_of(2) { Firing::Hold } else { Firing::Race });
        net.param("n", 3.0).place("P", 2).place("Q[1]", 0).place("Q[2]", 1).place("Fuel", 9);
        // Each firing burns fuel, so no formula can make the run long.
        let transition = net.transition("T").delay(Delay::Constant(1.0));
        transition.input("Fuel", 1).input("P", 1).output("P", 1);
        match role {
            0 => _ = transition.delay_formula(text),
            1 => _ = transition.guard(text),
            2 => _ = transition.weight_formula(text),
            3 => _ = transition.output_formula("Q[1]", text),
            _ => _ = net.measure("m", text),
        }
        let Ok(net) = net.build() else { continue };
        let simulation = Simulation::new(&net).until(4.0).engine(Engine::Seq).threads(1);
        if let Err(error) = simulation.budget(Duration::from_secs(1)).run() {
            assert!(!error.to_string().is_empty());
        }
    }
});
