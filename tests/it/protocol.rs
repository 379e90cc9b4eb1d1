//! The protocol engine really exchanges its messages, takes risks, and recovers.

use parapetri::{Engine, ProtocolCounts, Simulation};

use crate::support::{net, shipped, statistics};

fn tfp(simulation: Simulation) -> ProtocolCounts {
    let expected = statistics(&simulation.clone().engine(Engine::Seq).run().unwrap());
    let results = simulation.engine(Engine::Tfp).run().unwrap();
    assert_eq!(statistics(&results), expected);
    results.protocol.unwrap()
}

#[test]
fn a_firing_is_a_double_handshake_and_a_deposit() {
    // Starts at 0, 1, ..., 10. The last Deposit is stamped 11, and is not answered.
    let circle =
        Simulation::new(&net("place P = 1\n transition T { delay constant(1); in P; out P }"))
            .until(10.0);
    let counts = |x: ProtocolCounts| [x.activate, x.request, x.grant, x.confirm, x.deposit];
    assert_eq!(counts(tfp(circle.clone().shortcuts(false))), [11; 5]);
    assert_eq!(counts(tfp(circle)), [0, 0, 11, 0, 11]);
}

#[test]
fn every_request_gets_a_grant_and_every_grant_a_confirm() {
    let counts = tfp(Simulation::new(&shipped("db-all-at-once", &[]))
        .until(2000.0)
        .shortcuts(false)
        .threads(2)
        .grain(5));
    assert!(counts.request > 3000);
    assert_eq!((counts.grant, counts.confirm), (counts.request, counts.request));
    assert_eq!(counts.tasks, 8);
}

#[test]
fn a_lost_risk_is_noticed_and_the_answer_stays() {
    for (threads, grain) in [(1, 100), (2, 3), (7, 1)] {
        let simulation = Simulation::new(&shipped("multiprocessor", &[]))
            .until(500.0)
            .threads(threads)
            .grain(grain);
        assert_eq!(tfp(simulation.clone()).retries, 0);
        assert!(tfp(simulation.clone().risk(0.5)).retries > 0);
        assert!(tfp(simulation.replications(5).risk(0.9)).retries > 0);
    }
    assert!(
        tfp(Simulation::new(&shipped("central-server", &[])).precision(0.2).risk(0.001)).retries
            > 0
    );
}

/// `Late` first fires near the end, and loses its risk then.
#[test]
fn a_lost_risk_goes_back_to_a_saved_state_and_not_to_the_start() {
    let net = net("place A = 3, B, Go, Loop
        transition There { delay exponential(mean = 1); in A; out B }
        transition Back { delay exponential(mean = 1); in B; out A }
        transition Wake { delay constant(2e5); servers 1; out Go count 9 }
        transition Late { delay exponential(mean = 1); risk 0.9; in Go; out Loop }
        transition Again { delay constant(0.1); in Loop; out Go }");
    let simulation = Simulation::new(&net).until(200_100.0).threads(2).grain(1);
    let (before, all) = (tfp(simulation.clone().until(199_000.0)), tfp(simulation));
    assert!(before.retries == 0 && all.retries > 0, "{before:?} {all:?}");
    // A second start would double the messages.
    assert!(2 * all.deposit < 3 * before.deposit, "{before:?} {all:?}");
}

#[test]
fn a_transition_s_own_risk_overrides_the_run_s() {
    let run = |own: f64, general: f64| {
        let net = net(&format!(
            "place P = 1\n transition T {{ delay exponential(mean = 1); risk {own}; in P; out P }}"
        ));
        tfp(Simulation::new(&net).until(1000.0).risk(general)).retries
    };
    assert!(run(0.5, 0.0) > 0);
    assert_eq!(run(0.0, 0.5), 0);
}

/// With unlimited servers nothing can be drawn ahead, so only the risk gives any lookahead.
#[test]
fn a_risk_that_holds_saves_recoveries() {
    let net = net("place A = 20, B = 20, C
        transition Feed { delay constant(500); out A }
        transition There { delay lognormal(mu = 0, sigma = 0.01); in A; out B }
        transition Back { delay lognormal(mu = 0, sigma = 0.01); in B; out A }");
    let simulation = Simulation::new(&net).until(200.0).threads(1);
    let (safe, bold) = (tfp(simulation.clone()), tfp(simulation.risk(1e-9)));
    assert_eq!(bold.retries, 0);
    assert!(bold.recoveries < safe.recoveries, "{bold:?} {safe:?}");
}

#[test]
fn a_large_net_is_spread_over_the_threads_and_a_small_one_is_not() {
    let tasks =
        |name, params| tfp(Simulation::new(&shipped(name, params)).until(2.0).threads(4)).tasks;
    assert_eq!(tasks("multiprocessor", &[]), 1);
    assert!(tasks("ring", &[("queues", 10_000.0)]) >= 4);
}
