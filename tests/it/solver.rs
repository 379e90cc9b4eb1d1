//! `solve` against formulas, published values and simulation.

use parapetri::{Net, Simulation, Solution, SolveError, Solver, Stopper};

use crate::command_line::{call, printed};
use crate::support::random_net::{Arc, RandomNet};
use crate::support::{net, shipped};

fn solve(net: &Net) -> Solution {
    let solution = Solver::new(net).solve().unwrap();
    assert!(solution.converged && solution.residual < 1e-12, "{}", solution.residual);
    solution
}

#[track_caller]
fn assert_near(found: Option<f64>, expected: f64, share: f64) {
    assert!(
        (found.unwrap() - expected).abs() <= share * expected.abs(),
        "{found:?} is not {expected}"
    );
}

#[test]
fn hold_nets_have_the_values_of_mean_value_analysis() {
    for (jobs, disks, throughput, wait) in [
        (8.0, 2.0, 0.9564502, 4.092785),
        (1.0, 2.0, 0.4285714, 0.0),
        (8.0, 1.0, 0.8888889, 3.5),
        (8.0, 8.0, 0.9948585, 4.767443),
    ] {
        let solution = solve(&shipped("central-server", &[("jobs", jobs), ("disks", disks)]));
        assert_near(solution.measure("cpu_throughput"), throughput, 2e-7);
        assert_near(solution.measure("cpu_wait"), wait, 2e-7);
        assert_near(solution.transition("Fork").map(|x| x.throughput), throughput, 2e-7);
    }
    let solution = solve(&shipped("multiprocessor", &[]));
    assert_eq!(solution.states, 3927);
    assert_near(solution.measure("request_rate"), 0.3802126, 2e-7);
}

#[test]
fn the_classic_benchmarks_have_their_published_states_and_values() {
    for (name, param, states, measure, value, share) in [
        ("kanban", ("cards", 1.0), 160, "throughput", 0.0925846346333826, 1e-12),
        ("fms", ("parts", 1.0), 54, "productivity", 13.853128, 1e-7),
        ("fms", ("parts", 2.0), 810, "productivity", 29.154698, 1e-7),
        ("polling", ("stations", 7.0), 1344, "waiting", 0.14511673457143429, 1e-10),
    ] {
        let solution = solve(&shipped(name, &[param]));
        assert_eq!(solution.states, states, "{name}");
        assert_near(solution.measure(measure), value, share);
    }
    let kanban = solve(&shipped("kanban", &[("cards", 3.0)]));
    assert_eq!((kanban.states, kanban.edges, kanban.max_tokens), (58_400, 446_400, 12));
    assert_eq!(solve(&shipped("fms", &[("parts", 4.0)])).states, 35_910);
}

#[test]
fn tiny_probabilities_keep_their_digits() {
    let queue = |rate: f64, room: u32| {
        solve(&net(&format!(
            "firing race \n place Q
         transition In {{ delay exponential(rate = {rate}); inhibit Q count {room}; out Q }}
         transition Out {{ delay exponential(rate = 1); in Q }}
         measure full = mean(#Q == {room})"
        )))
    };
    assert_near(queue(0.1, 100).measure("full"), 0.9e-100, 1e-11);
    assert_near(queue(4.0, 50_000).measure("full"), 0.75, 1e-12);

    // Too wide for elimination.
    let units = solve(&net("firing race \n place Down[i in 1..14]
        transition Fail[i in 1..14] { delay exponential(rate = 0.001); inhibit Down[i]; out Down[i] }
        transition Mend[i in 1..14] { delay exponential(rate = 1); in Down[i] }
        measure all = mean(sum(i in 1..14: #Down[i]) == 14)"));
    assert!(units.sweeps > 0);
    assert_near(units.measure("all"), 1001f64.powi(-14), 1e-6);
}

/// From `Start` it dies at rate 1, or goes to one of two loops at rates 1 and 2.
const FORK: &str = "firing race \n place Start = 1, Slow, Fast
    transition Die { delay exponential(rate = 1); in Start }
    transition Go { delay exponential(rate = 3); in Start; branch Slow, Fast weight 2 }
    transition Idle { delay exponential(rate = 8); in Start; out Start }
    transition Tick { delay exponential(rate = 1 + 4 * #Fast); guard #Slow + #Fast > 0 }
    measure ticks = throughput(Tick)
    measure squared = throughput(Tick) ^ 2
    measure idled = count(Idle)
    measure ticked = count(Tick)
    measure fast = ever(#Fast > 0)
    measure when = first(#Fast > 0)
    measure slow = final(#Slow)
    measure product = count(Idle) * final(#Slow)";

#[test]
fn closed_classes_count_by_their_chances() {
    let solution = solve(&net(FORK));
    let death = solution.death.unwrap();
    assert_eq!((solution.states, solution.closed_classes, death.states), (4, 3, 1));
    assert_near(Some(death.probability), 0.25, 1e-14);
    assert_near(death.time, 0.25, 1e-14);
    for (measure, value) in [
        ("ticks", 2.75),
        ("squared", 12.75),
        ("idled", 2.0),
        ("fast", 0.5),
        ("when", 0.25),
        ("slow", 0.25),
    ] {
        assert_near(solution.measure(measure), value, 1e-14);
    }
    assert_eq!(
        (solution.measure("ticked"), solution.measure("product"), solution.notes.len()),
        (None, None, 3)
    );
    assert!(solution.notes[0].ends_with("only the runs in which it ever happens"));
}

#[test]
fn a_time_has_the_values_of_the_exponential_law() {
    let (solution, left) = (Solver::new(&net(FORK)).until(0.5).solve().unwrap(), (-2f64).exp());
    let when = 0.25 - 0.5 * left / (1.0 - left);
    for (measure, value) in [
        ("idled", 2.0 * (1.0 - left)),
        ("fast", 0.5 * (1.0 - left)),
        ("when", when),
        ("slow", 0.25 * (1.0 - left)),
    ] {
        assert_near(solution.measure(measure), value, 1e-12);
    }
    assert_eq!(solution.measure("squared"), None);
    assert_eq!(
        Solver::new(&net(FORK)).until(0.0).solve().unwrap().place("Start").unwrap().mean,
        1.0
    );
}

#[test]
fn a_pair_with_repair_has_its_mean_time_to_failure() {
    let pair = solve(&net("firing race \n place Up = 2, Down \n stop when #Up == 0
        transition Fail { delay exponential(rate = 1e-6); servers 2; in Up; out Down }
        transition Mend { delay exponential(rate = 1); in Down; out Up }"));
    assert_near(pair.death.unwrap().time, (3e-6 + 1.0) / 2e-12, 1e-13);
}

#[test]
fn a_vanishing_loop_is_summed_up_and_an_endless_one_is_named() {
    for rule in ["hold", "race"] {
        let retry = |exit: &str| {
            net(&format!(
                "firing {rule} \n place Idle = 1, Trying, Failed
             transition Wake {{ delay exponential(rate = 2); in Idle; out Trying }}
             transition Try {{ in Trying; branch Failed weight 3 {exit} }}
             transition Reset {{ in Failed; out Trying }}"
            ))
        };
        let solution = solve(&retry(", Idle"));
        assert_eq!(solution.states, 1);
        assert_near(solution.transition("Reset").map(|x| x.throughput), 6.0, 1e-14);
        let error = Solver::new(&retry("")).solve().unwrap_err();
        assert!(
            matches!(&error, SolveError::Fault(cause) if cause.contains("`Try`, `Reset`")),
            "{error}"
        );
    }
}

#[test]
fn a_source_or_a_counter_without_bound_is_named() {
    for rule in ["hold", "race"] {
        let queue = |arrival, service| {
            Solver::new(&net(&format!(
                "firing {rule}; place Q, Done, Stock = 300
                 transition Arrive {{ delay exponential(rate = 1); out Q; {arrival} }}
                 transition Serve {{ delay exponential(rate = 2); servers 1; in Q; {service} }}"
            )))
            .solve()
        };
        for (arrival, service, cause) in [
            ("", "", "`Arrive` can always add to `Q`"),
            ("inhibit Q count 5", "out Done", "`Done` only fills"),
        ] {
            assert!(
                matches!(queue(arrival, service), Err(SolveError::Unbounded(found)) if found.contains(cause))
            );
        }
        // The same counter is bounded by the stock.
        assert!(queue("servers 1; in Stock", "out Done").unwrap().states > 40_000);
    }
}

#[test]
fn what_cannot_be_solved_points_to_run() {
    for (args, cause) in [
        (&["nets/pipe.ppn"][..], "is neither exponential nor immediate"),
        (&["nets/kanban.ppn", "--max-states", "4599"], "more than 4599 states"),
        (&["nets/mesh.ppn", "--max-states", "1000"], "more than 1000 states"),
    ] {
        let done = call(&[&["solve"], args].concat());
        assert!(
            done.status == 1
                && done.stderr.contains(cause)
                && done.stderr.contains("`parapetri run`"),
            "{}",
            done.stderr
        );
    }
    assert_eq!(call(&["solve", "nets/kanban.ppn", "--measure", "x=mean(#Nothing)"]).status, 2);
    let found = printed(&["solve", "nets/kanban.ppn", "--max-states", "4600"]);
    assert_eq!(found["states"], 4600);
    assert_eq!(
        found["measures"]["throughput"]["value"],
        found["transitions"]["Enter"]["throughput"]
    );
    assert!(found["places"]["Cards[1]"]["mean"].is_f64());
}

/// A Markovian net in which full places hold back what feeds them.
fn bounded(seed: u64) -> RandomNet {
    let mut random = RandomNet::new(seed, seed.is_multiple_of(2)).tamed(|_| false);
    for transition in &mut random.transitions {
        let full = transition.outputs.iter().chain(&transition.branches).map(|arc| Arc {
            count: 3,
            counted_by: None,
            ..*arc
        });
        transition.inhibitors.extend(Vec::from_iter(full));
        transition.servers = transition.servers.or(Some(3));
    }
    random
}

/// The misses of intervals at 90%, which should be a tenth to within four standard errors.
#[track_caller]
fn assert_coverage(covers: Vec<bool>, least: usize, may_be_wide: bool) {
    let (trials, misses) =
        (covers.len() as f64, covers.iter().filter(|&&covers| !covers).count() as f64);
    let (due, slack) = (0.1 * trials, 4.0 * (0.09 * trials).sqrt());
    assert!(
        covers.len() >= least && misses <= due + slack && (may_be_wide || misses >= due - slack),
        "{misses} of {trials}"
    );
}

#[test]
#[ignore = "long"]
fn steady_state_intervals_of_random_nets_hold_the_solution_as_often_as_they_say() {
    assert_steady_coverage(Stopper::Strict, 500);
}

#[test]
#[ignore = "long"]
fn so_do_those_from_chains() {
    assert_steady_coverage(Stopper::Chains, 60);
}

fn assert_steady_coverage(stopper: Stopper, nets: usize) {
    let covers = (0..6000).filter_map(|seed| {
        let net = net(&bounded(seed).to_json());
        let solution = Solver::new(&net)
            .max_states(500)
            .solve()
            .ok()
            .filter(|x| x.closed_classes == 1 && x.death.is_none())?;
        let busiest =
            solution.transitions().max_by(|a, b| a.1.throughput.total_cmp(&b.1.throughput))?;
        let measure = format!("throughput({})", busiest.0);
        let results = Simulation::new(&net)
            .steady(&measure)
            .stopper(stopper)
            .precision(0.03)
            .confidence(0.9)
            .seed(seed)
            .run()
            .unwrap();
        assert!(results.complete, "net {seed}: {:?}", results.notes);
        let (low, high) = results.measure(&measure)?.interval?;
        assert!(
            (low.midpoint(high) - busiest.1.throughput).abs() < 3.0 * (high - low),
            "net {seed}"
        );
        Some((low..=high).contains(&busiest.1.throughput))
    });
    assert_coverage(covers.take(nets).collect(), nets, false);
}

#[test]
fn so_do_intervals_over_replications_for_every_node() {
    let covers = (0..900).filter_map(|seed| {
        let random = bounded(seed);
        let places = (0..random.tokens.len()).flat_map(|p| {
            [format!("mean(#P{p})"), format!("final(#P{p})"), format!("ever(#P{p} == 2)")]
        });
        let transitions = (0..random.transitions.len())
            .flat_map(|t| [format!("count(T{t})"), format!("busy(T{t})")]);
        let (net, measures) = (net(&random.to_json()), Vec::from_iter(places.chain(transitions)));
        let solver = measures.iter().fold(Solver::new(&net), |solver, x| solver.measure(x, x));
        let solution = match solver.until(4.0).max_states(300).solve() {
            Err(SolveError::TooLarge(_) | SolveError::Unbounded(_)) => return None,
            solution => solution.unwrap_or_else(|error| panic!("net {seed}: {error}")),
        };
        let simulation =
            measures.iter().fold(Simulation::new(&net), |simulation, x| simulation.measure(x, x));
        let results = simulation
            .until(4.0)
            .replications(1000)
            .confidence(0.9)
            .threads(1)
            .seed(seed)
            .run()
            .unwrap();
        let mut covers = Vec::new();
        for name in &measures {
            let (estimate, exact) =
                (results.measure(name).unwrap(), solution.measure(name).unwrap());
            let (low, high) = estimate.interval.unwrap();
            assert!(
                (estimate.value.unwrap() - exact).abs() <= 2.0 * (high - low) + 1e-9,
                "{exact}, {estimate:?}: {}",
                random.to_json()
            );
            covers
                .extend((estimate.deviation > Some(0.0)).then_some((low..=high).contains(&exact)));
        }
        // Those of one net go together, so one counts.
        covers.get(seed as usize % covers.len().max(1)).copied()
    });
    assert_coverage(covers.collect(), 300, true);
}
