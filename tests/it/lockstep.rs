//! The `lockstep` engine gives the run of `seq`: on the CPU, and with the feature `gpu` on a device.

use parapetri::{Engine, Net, Reader, Simulation};

use crate::agreement::{assert_matches, for_nets};
use crate::support::random_net::RandomNet;
use crate::support::reference::SplitMix;
use crate::support::{in_lockstep, net, shipped, statistics};

/// A net whose arcs mostly lead to places near by, with all kinds of discrete delay. Immediate
/// transitions take from even places and give to odd ones, so they cannot loop.
fn large_clocked_net(transitions: u64, firing: &str, seed: u64) -> Net {
    let mut dice = SplitMix(seed);
    let places = transitions / 4 * 4;
    let mut text =
        format!("firing {firing}\nplace P[p in 0..{places} - 1] = p * 7 % 5 * (p % 2)\n");
    for t in 0..transitions {
        let mut below = |bound: u64| dice.word() % bound;
        let immediate = below(12) == 0;
        let delay = [
            "constant(1)",
            "constant(2)",
            "constant(0.5)",
            "geometric(0.4)",
            "discrete(1: 2, 3: 1)",
            "cyclic(period = 2, phase = 0.5)",
        ];
        let delay = if immediate { "constant(0)" } else { delay[below(6) as usize] };
        text += &format!(
            "transition T{t} {{ delay {delay}; servers {}; priority {}; weight {}",
            1 + below(3),
            below(3) / 2,
            [0.0, 1.0, 1.0, 0.3, 7e5][below(5) as usize]
        );
        for (kind, arcs) in [
            ("in", 1 + below(3) / 2),
            ("out", 1 + below(3) / 2),
            ("inhibit", below(5) / 4),
            ("branch", below(4) / 3 * 2),
        ] {
            for _ in 0..arcs {
                let near =
                    (t + below(6) + if below(200) == 0 { below(places) } else { 0 }) % places;
                let place = if immediate { near / 2 * 2 + u64::from(kind != "in") } else { near };
                text += &format!(
                    "; {kind} P[{place}] count {}",
                    1 + below(6) / 5 + 2 * u64::from(kind == "inhibit")
                );
            }
        }
        text += " }\n";
    }
    net(&text)
}

/// Nets of many parts, none of a size that is a multiple of a part or a workgroup.
fn for_large_nets(mut check: impl FnMut(Simulation, &serde_json::Value, &str)) {
    let ring = format!("{}/experiments/nets/clocked-ring.ppn", env!("CARGO_MANIFEST_DIR"));
    for (name, net, until) in [
        ("hold", large_clocked_net(100_003, "hold", 1), 12.0),
        ("race", large_clocked_net(20_003, "race", 2), 6.0),
        ("small hold", large_clocked_net(1001, "hold", 3), 60.0),
        ("small race", large_clocked_net(1001, "race", 4), 60.0),
        ("ring", Reader::new().set("queues", 9001.0).read(ring).unwrap(), 50.5),
        (
            "philosophers",
            shipped("philosophers", &[("philosophers", 9001.0), ("steps", 1.0)]),
            40.0,
        ),
        ("torus", shipped("torus", &[("side", 23.0)]), 100.0),
        (
            "lattice-boltzmann",
            shipped("lattice-boltzmann", &[("side", 5.0), ("jitter", 0.0)]),
            99.0,
        ),
    ] {
        let simulation = Simulation::new(&net).until(until).seed(5);
        let expected = simulation.clone().engine(Engine::Seq).run().unwrap();
        assert!(expected.firings > net.transitions().len() as u64, "{name}: {}", expected.firings);
        check(simulation.engine(Engine::Lockstep), &statistics(&expected), name);
    }
}

#[test]
fn random_nets_agree_with_the_reference() {
    for race in [false, true] {
        let mut refused = 0;
        for_nets(
            50_000..56_000,
            |seed| RandomNet::new(seed, race),
            |_, simulation, expected, context| match in_lockstep(simulation) {
                Some(results) => assert_matches(&results, expected, context),
                None => refused += 1,
            },
        );
        assert!(refused < if race { 1 } else { 1000 }, "{refused}");
    }
}

#[test]
fn random_clocked_nets_are_never_refused() {
    for race in [false, true] {
        for_nets(
            60_000..61_000,
            |seed| RandomNet::new(seed, race).clocked(),
            |_, simulation, expected, context| {
                assert_matches(&in_lockstep(simulation).unwrap(), expected, context);
            },
        );
    }
}

#[test]
#[ignore = "long"]
fn large_clocked_nets_agree_on_any_number_of_threads() {
    for_large_nets(|simulation, expected, name| {
        for threads in [1, 2, 7] {
            assert!(
                statistics(&simulation.clone().threads(threads).run().unwrap()) == *expected,
                "{name}"
            );
        }
    });
}

#[test]
fn auto_picks_it_for_a_clocked_net_with_much_to_do_at_each_step() {
    let table = |steps| shipped("philosophers", &[("philosophers", 500.0), ("steps", steps)]);
    let picked = |net: &Net, until| Simulation::new(net).until(until).run().unwrap().engine;
    assert_eq!(picked(&table(1.0), 20.0), Engine::Lockstep);
    assert_eq!(picked(&table(0.0), 20.0), Engine::Seq);
    assert_eq!(picked(&shipped("torus", &[("side", 6.0)]), 20.0), Engine::Lockstep);
    let lonely = net("place P[i in 0..999] = i == 0
        transition T[i in 0..999] { delay constant(1); in P[i]; out P[(i + 1) % 1000] }");
    assert_eq!(picked(&lonely, 1e4), Engine::Seq);
}

#[test]
fn faults_are_named_as_on_the_other_engines() {
    for (text, cause) in [
        ("place P = 1\n transition Spin { in P; out P }", "takes no time"),
        ("firing race\n place P = 1\n transition Spin { in P; out P }", "takes no time"),
        (
            "place P = 1e7, Q\n transition T { delay constant(1); in P; out P, Q count 4e9 }",
            "`Q` has more than",
        ),
        ("place P = 2e8\n transition T { delay constant(1); in P }", "firings under way"),
        ("place P = 1\n transition T { delay constant(1); weight -#P; in P }", "the weight"),
    ] {
        let error =
            Simulation::new(&net(text)).until(1000.0).engine(Engine::Lockstep).run().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[cfg(not(feature = "gpu"))]
#[test]
fn a_build_without_the_feature_says_how_to_get_it() {
    let error = Simulation::new(&shipped("pipe", &[])).until(1.0).gpu(true).run().unwrap_err();
    assert!(error.to_string().contains("--features gpu"), "{error}");
}

/// A missing adapter fails these. `scripts/install-packages.sh gpu` installs one in software.
#[cfg(feature = "gpu")]
mod device {
    use super::*;
    use crate::command_line::{command, finished};

    #[test]
    fn random_clocked_nets_agree_with_the_reference() {
        for race in [false, true] {
            for_nets(
                60_000..60_200,
                |seed| RandomNet::new(seed, race).clocked(),
                |_, simulation, expected, context| {
                    let results = simulation
                        .gpu(true)
                        .run()
                        .unwrap_or_else(|error| panic!("{error}: {context}"));
                    assert_matches(&results, expected, context);
                },
            );
        }
    }

    #[test]
    fn large_clocked_nets_agree() {
        for_large_nets(|simulation, expected, name| {
            assert!(statistics(&simulation.gpu(true).run().unwrap()) == *expected, "{name}");
        });
    }

    #[test]
    fn replications_the_steady_state_and_crowds_of_tokens_agree() {
        let crowd = net("place Idle = 3000, A, B
            transition Go { delay geometric(0.1); in Idle; branch A, B weight 3 }
            transition Left { delay constant(3); in A; out Idle }
            transition Right { delay constant(1); in A; out B }
            transition Back { delay discrete(1: 1, 9: 1); in B; out Idle }");
        for simulation in [
            Simulation::new(&crowd).until(40.0),
            Simulation::new(&shipped("torus", &[("side", 3.0)]))
                .until(30.0)
                .replications(12)
                .engine(Engine::Lockstep),
            Simulation::new(&shipped("philosophers", &[("steps", 1.0)]))
                .steady("wait(Hungry[0])")
                .precision(0.3)
                .stopper(parapetri::Stopper::LawCarson),
        ] {
            let expected = statistics(&simulation.clone().engine(Engine::Seq).run().unwrap());
            assert_eq!(statistics(&simulation.gpu(true).run().unwrap()), expected);
        }
    }

    #[test]
    fn conflicts_need_no_reading_back() {
        let table = shipped("philosophers", &[("philosophers", 300.0), ("steps", 1.0)]);
        let work = Simulation::new(&table).until(500.0).gpu(true).run().unwrap().device.unwrap();
        assert_eq!(work.steps, 501);
        // Whatever the number of submissions, each brings back only a status.
        assert!(work.control_bytes <= 92 * work.submissions, "{work:?}");
        assert_eq!(work.account_bytes % (600 * 48), 0);
    }

    #[test]
    fn what_the_device_cannot_do_is_refused_by_name() {
        let one = |clauses: &str| format!("place P = 1, Q\n transition T {{ in P; {clauses} }}");
        for (text, cause) in [
            (one("delay exponential(mean = 1)"), "`T` has a delay other than"),
            (one("delay constant(1); guard #Q < 1"), "`T` has a guard"),
            (one("delay constant(#P)"), "`T` has a weight, delay or count that reads"),
            (one("delay constant(1)") + "\n measure m = mean(#Q > 0)", "`Q` is in a measure"),
            (one("delay constant(1); out P, Q count 4e9") + "\n transition U { delay constant(99); servers 1; in Q }", "`Q` has more than 4 billion"),
            (one("out P"), "a loop may take no time"),
            (format!("firing race\n{}", one("out P")), "a loop may take no time"),
            ("place P = 1e5\n transition T { delay geometric(0.0003); in P }".into(), "more than 4096"),
            ("place P[i in 1..1.1e6]\n transition T[i in 1..1.1e6] { delay constant(1); in P[i] }".into(), "too large for"),
        ] {
            match Simulation::new(&net(&text)).until(10.0).gpu(true).run() {
                Err(error) => assert!(error.to_string().contains(cause), "{error}"),
                // A real device may have room for it.
                Ok(results) => assert!(cause == "too large for" && !results.device.unwrap().software),
            }
        }
    }

    #[test]
    fn the_output_names_the_adapter_and_a_missing_one_is_an_error() {
        let run = || command(&["run", "nets/pipe.ppn", "--until", "9", "--gpu"]);
        let done = finished(run().output().unwrap());
        assert!(
            done.status == 0
                && done.stdout.contains("Device: ")
                && done.stdout.contains("bytes a step")
        );
        assert_eq!(done.stdout.contains(", in software"), done.stderr.contains("software adapter"));
        let none = finished(run().env("WGPU_BACKEND", "gl").output().unwrap());
        assert!(none.status == 1 && none.stderr.contains("no graphics adapter"), "{}", none.stderr);
    }
}
