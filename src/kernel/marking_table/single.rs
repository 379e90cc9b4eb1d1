//! One replication at a time, which also makes the table grow.

use super::accounts::{FIRINGS, IS_DEAD, NOW};
use super::edge::{Fork, ForkKind};
use super::exit::{FIRINGS_PER_STEP, TableExit};
use super::lanes::Lanes;
use super::table::Table;
use crate::plan::clock::Tick;

/// A replication may add this many edges, and more as its firings pay for them.
const FREE_EDGES: u64 = 64;
const FIRINGS_PER_NEW_EDGE: u64 = 32;

impl Lanes<1> {
    /// Makes a replication from its start, and adds its accounts at each stop to those that are there.
    pub fn run(
        &mut self,
        table: &mut Table,
        stops: &[Tick],
        accounts: &mut [Vec<[u64; 1]>],
        may_go_on: &impl Fn() -> bool,
    ) -> Result<(), TableExit> {
        let mut fork = Fork::BOOT;
        let mut enough = FIRINGS_PER_STEP;
        let mut new_edges = 0;
        for (&until, accounts) in stops.iter().zip(accounts) {
            loop {
                let (edges, [firings]) = (&table.edges[fork.edges()], self.columns[FIRINGS]);
                let option = if fork.kind == ForkKind::Wait {
                    let (due, option, is_unsupported) = self.earliest(edges, 0);
                    if due > until {
                        break;
                    }
                    if is_unsupported {
                        return Err(TableExit::Unfit);
                    }
                    self.columns[NOW] = [due];
                    option
                } else {
                    self.decide(&table.plan, fork.kind, edges, 0)?
                };
                let mut edge = &edges[option];
                if (edge.to.kind == ForkKind::Unknown) | (firings >= enough) {
                    std::hint::cold_path();
                    if firings >= enough && !may_go_on() {
                        return Err(TableExit::Stopped);
                    }
                    enough = firings + FIRINGS_PER_STEP;
                    if edge.to.kind == ForkKind::Unknown {
                        new_edges += 1;
                        if new_edges > FREE_EDGES + firings / FIRINGS_PER_NEW_EDGE {
                            return Err(TableExit::Unfit);
                        }
                        table.work_out(fork.edges().start + option)?;
                    }
                    edge = &table.edges[fork.edges().start + option];
                }
                self.follow(table, edge, &[0]);
                fork = edge.to;
            }
            self.columns[IS_DEAD] = [fork.edges().is_empty().into()];
            accounts.extend_from_slice(&self.columns[..self.width]);
        }
        Ok(())
    }
}
