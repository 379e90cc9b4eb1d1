//! Taking the arcs off places that make no difference to a run.
//!
//! Nodes keep their numbers. A place's figures follow from the accounts of the transitions
//! around it, so they can still be read with the net as it was written.

use dashu_int::IBig;

use super::algebra::{Budget, BudgetSpent, Vector, combination};
use super::graph::Graph;
use crate::net::Firing;
use crate::net::expr::places_read;
use crate::net::model::{Model, UNLIMITED};

/// About a millisecond for the general test, since every run pays for it.
const WORK: u64 = 40_000;

struct Simplifier<'a> {
    model: &'a Model,
    graph: &'a Graph,
    servers: Vec<u32>,
    is_dropped: Vec<bool>,
}

/// A model with the same runs and fewer arcs, if there is one. `is_observed` says whether
/// anything but its input arcs depends on a place.
pub(crate) fn simplified(
    model: &Model,
    graph: &Graph,
    is_observed: impl Fn(u32) -> bool,
) -> Option<Model> {
    let stopping = places_read(&model.stop);
    let is_fixed = |t: u32| model.varying[t].is_empty();
    let is_candidate = |&place: &u32| {
        let (consumers, producers) = (&graph.consumers[place], &graph.producers[place]);
        // Without another limit, a transition would fire without end.
        let has_other_limit =
            |t: u32| model.inputs[t].len() > 1 || model.tokens[place as usize] > 0;
        !consumers.is_empty()
            && consumers.iter().all(|x| {
                has_other_limit(x.transition)
                    && is_fixed(x.transition)
                    && weight(model, x.transition, place) == 1.0
            })
            && producers.iter().all(|x| x.account.is_none() && is_fixed(x.transition))
            && !is_observed(place)
            && stopping.binary_search(&place).is_err()
    };
    let mut candidates = Vec::from_iter(model.place_numbers().filter(is_candidate));
    let servers = model.transitions.iter().map(|transition| transition.servers).collect();
    let mut net = Simplifier { model, graph, servers, is_dropped: vec![false; model.tokens.len()] };
    candidates.retain(|&place| !net.drop_if_servers(place));
    let budget = &mut Budget(WORK);
    for place in candidates {
        net.is_dropped[place as usize] =
            net.is_ample_pool(place) || net.is_implied(place, budget) == Ok(true);
    }
    net.is_dropped.contains(&true).then(|| {
        let (is_dropped, mut simple) = (net.is_dropped, model.clone());
        simple.inputs = model.inputs.filtered(|arc| !is_dropped[arc.place as usize]);
        simple.outputs = model.outputs.filtered(|arc| !is_dropped[arc.place as usize]);
        simple
            .transitions
            .iter_mut()
            .zip(net.servers)
            .for_each(|(transition, servers)| transition.servers = servers);
        simple
    })
}

fn weight(model: &Model, t: u32, place: u32) -> f64 {
    model.inputs[t][model.inputs[t].partition_point(|arc| arc.place < place)].weight
}

impl Simplifier<'_> {
    /// Whether each firing gives back what it took, and nothing else touches the place.
    fn is_pool(&self, place: u32) -> bool {
        let taken = self.graph.consumers[place].iter().map(|arc| (arc.transition, arc.count));
        taken.eq(self.graph.producers[place].iter().map(|arc| (arc.transition, arc.count)))
    }

    /// The pool of a single transition is a limit on its servers.
    fn drop_if_servers(&mut self, place: u32) -> bool {
        let [user] = self.graph.consumers[place] else { return false };
        let most = self.model.tokens[place as usize] / u64::from(user.count);
        let is_limit = self.is_pool(place) && (1..UNLIMITED.into()).contains(&most);
        if is_limit {
            let servers = &mut self.servers[user.transition as usize];
            (*servers, self.is_dropped[place as usize]) = ((most as u32).min(*servers), true);
        }
        is_limit
    }

    /// Whether it is a pool with enough for all the servers of its users.
    fn is_ample_pool(&self, place: u32) -> bool {
        let users = self.graph.consumers[place]
            .iter()
            .map(|arc| (self.servers[arc.transition as usize], arc.count));
        let demands = users.clone().map(|(servers, count)| u128::from(servers) * u128::from(count));
        let most = if self.model.firing == Firing::Race {
            demands.max().unwrap_or(0)
        } else {
            demands.sum()
        };
        self.is_pool(place)
            && users.clone().all(|x| x.0 != UNLIMITED)
            && most <= self.model.tokens[place as usize].into()
    }

    /// Whether its tokens always equal a constant plus a sum over other places, idle servers and
    /// firings under way, which is enough whenever one of its consumers has all else.
    fn is_implied(&self, place: u32, budget: &mut Budget) -> Result<bool, BudgetSpent> {
        let (model, consumers) = (self.model, &self.graph.consumers[place]);
        let others = |t: u32| {
            model.inputs[t]
                .iter()
                .filter(|arc| arc.place != place && !self.is_dropped[arc.place as usize])
        };
        if consumers.iter().any(|x| {
            self.servers[x.transition as usize] == UNLIMITED
                && others(x.transition).next().is_none()
        }) {
            return Ok(false);
        }
        budget.spend(model.nodes() + model.arcs())?;
        let (count, holds) = (model.transitions.len() as u32, model.firing == Firing::Hold);
        // A stock has an entry for the start and for the end of each transition, which under `race` are
        // one; for each branch; and for what it is sure to have beyond its initial tokens when a consumer can fire.
        let (end, first_branch) = (|t: u32| t + count * u32::from(holds), 2 * count);
        let first_check = first_branch + model.branches.items().len() as u32;
        let checks =
            Vec::from_iter(consumers.iter().flat_map(|arc| {
                // Under `race` the whole enabling degree counts, and what holds at both ends holds between.
                let degrees = [1, self.servers[arc.transition as usize]]
                    .into_iter()
                    .take(if holds { 1 } else { 2 });
                degrees.map(|degree| (arc.transition, degree))
            }));
        let stock = |changes: Vec<(u32, IBig)>, initial: u64, needs: &dyn Fn(u32) -> u32| {
            let surplus = checks.iter().map(|&(t, degree)| IBig::from(needs(t)) * degree - initial);
            Vector::sum(changes.into_iter().chain((first_check..).zip(surplus)))
        };
        let of_place = |p: u32| {
            let taken =
                self.graph.consumers[p].iter().map(|arc| (arc.transition, -IBig::from(arc.count)));
            let given = self.graph.producers[p].iter().map(|arc| {
                (
                    arc.account.map_or(end(arc.transition), |branch| first_branch + branch),
                    arc.count.into(),
                )
            });
            let needs = |t: u32| {
                model.inputs[t].iter().find(|arc| arc.place == p).map_or(0, |arc| arc.count)
            };
            stock(taken.chain(given).collect(), model.tokens[p as usize], &needs)
        };
        let is_usable = |&p: &u32| {
            let is_fixed = self.graph.drains[p].is_empty()
                && self.graph.producers[p]
                    .iter()
                    .all(|arc| arc.account.is_none_or(|x| first_branch + x < first_check));
            p != place && is_fixed && !self.is_dropped[p as usize]
        };
        let mut stocks = Vec::from_iter(model.place_numbers().filter(is_usable).map(of_place));
        for t in model.transition_numbers() {
            let under_way = |sign: i8| vec![(t, IBig::from(sign)), (end(t), IBig::from(-sign))];
            stocks.push(stock(under_way(1), 0, &|_| 0));
            if self.servers[t as usize] != UNLIMITED {
                stocks.push(stock(under_way(-1), self.servers[t as usize].into(), &|x| {
                    u32::from(x == t)
                }));
            }
            // Each end takes one of the branches, so a stock may count it at either.
            for sign in [1, -1].into_iter().filter(|_| !model.branches[t].is_empty()) {
                let branches = model.branches.range(t).map(|x| (first_branch + x as u32, -sign));
                stocks.push(Vector::sum(branches.chain([(end(t), sign)])));
            }
        }
        stocks.extend((first_check..).take(checks.len()).map(|check| Vector::sum([(check, -1)])));
        Ok(combination(&Vec::from_iter(&stocks), &of_place(place), budget)?.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Reader;

    /// The places that lose their arcs, and the servers of the first transition.
    fn dropped(text: &str) -> (String, u32) {
        let model = Reader::new().parse(text).unwrap().model;
        let graph = Graph::of(&model);
        let simple = simplified(&model, &graph, |place| !graph.inhibited[place].is_empty())
            .unwrap_or_else(|| Model::clone(&model));
        let left = Graph::of(&simple);
        let gone =
            model.place_numbers().filter(|&x| left.consumers[x].len() < graph.consumers[x].len());
        (
            Vec::from_iter(gone.map(|x| model.place_names.get(x))).join(" "),
            simple.transitions[0].servers,
        )
    }

    #[test]
    fn a_free_place_becomes_servers_unless_something_reads_or_shares_it() {
        let station = "place Q = 9, Free = 5\n transition T { in Q, Free count 2; out Q count 2, Free count 2 }\n";
        assert_eq!(dropped(station), ("Free".into(), 2));
        assert_eq!(
            dropped(&format!("{station} transition U {{ inhibit Free }}")),
            (String::new(), UNLIMITED)
        );
        assert_eq!(
            dropped(&format!("{station} transition U {{ in Q, Free; out Free }}")),
            (String::new(), UNLIMITED)
        );
    }

    #[test]
    fn room_that_is_never_used_up_needs_no_check() {
        for rule in ["hold", "race"] {
            let line = |room, back| {
                format!(
                    "firing {rule}\n place A = 3, B, Room = {room}
                 transition T {{ in A, Room; out B }}\n transition U {{ in B; out Room; {back} }}"
                )
            };
            assert_eq!(dropped(&line(2, "out A")).0, "A", "{rule}");
            assert_eq!(dropped(&line(4, "branch A, A")).0, "Room", "{rule}");
        }
    }
}
