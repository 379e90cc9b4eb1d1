//! Selective receive, on the situation of Thomas's chapter 5: a place that has activated nobody
//! has a Deposit waiting, and a control channel on which nothing can come.

use super::*;

enum Toy {
    /// Deposits once, at time 5.
    Source { sent: bool },
    /// Would answer an Activate, but gets none.
    Silent,
    /// Inlet 0 is the source's, inlet 1 the control channel.
    Place { selective: bool, within_horizon: Option<bool> },
}

impl Process for Toy {
    type Context = ();

    fn run(&mut self, ports: &mut Ports<'_>, (): &mut ()) {
        match self {
            Self::Source { sent: sent @ false } => {
                ports.send(0, Stamp::new(5, 0, Stamp::DEPOSIT), Message::Deposit { tokens: 1 });
                ports.promise(0, Stamp::NEVER);
                *sent = true;
            }
            Self::Source { .. } | Self::Silent => {}
            Self::Place { selective, within_horizon } => {
                if *selective {
                    ports.ignore(1);
                }
                if let Some(now) = ports.next_complete(Stamp::NEVER) {
                    ports.receive_until(0, now).expect("the Deposit");
                    *within_horizon = Some(now > ports.floor());
                }
            }
        }
    }

    fn look_ahead(&mut self, _: &mut Ports<'_>, (): &mut ()) {}
}

/// Whether the place's own horizon reached the Deposit, and the deadlocks that had to be broken.
fn deliver(selective: bool) -> (bool, u64) {
    let mut builder = TopologyBuilder::new(3);
    builder.connect(0, 2);
    builder.connect(1, 2);
    let topology = builder.build(vec![0..1, 1..2, 2..3]);
    let toys =
        [Toy::Source { sent: false }, Toy::Silent, Toy::Place { selective, within_horizon: None }];
    let groups = toys
        .into_iter()
        .enumerate()
        .map(|(number, toy)| topology.group(number, vec![toy], (), 1, None));
    let mut runtime = Runtime::new(groups.collect(), 1, Arc::default(), Duration::ZERO, None);
    assert_eq!(runtime.run_until(Stamp::end_of(10)), Reached::Target(Stamp::NEVER));
    let mut verdict = None;
    runtime.for_each_process(|toy, ()| {
        if let Toy::Place { within_horizon, .. } = toy {
            verdict = *within_horizon;
        }
    });
    (
        verdict.expect("the Deposit is received in the end"),
        runtime.pool.workload().recoveries.load(Ordering::Relaxed),
    )
}

#[test]
fn without_selective_receive_the_horizon_is_stuck_until_deadlock_recovery() {
    assert_eq!(deliver(false), (false, 1));
}

#[test]
fn ignoring_the_control_channel_lets_the_horizon_reach_the_deposit() {
    assert_eq!(deliver(true), (true, 0));
}
