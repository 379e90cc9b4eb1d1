//! Dependent places and transitions in general, which takes linear programming.

use dashu_int::IBig;

use super::rules::Reducer;
use crate::analysis::algebra::{BudgetSpent, Share, Vector, combination};

/// An index that no node has.
const TOKENS: u32 = u32::MAX;

/// A node, and its factor of each other node that it depends on.
type Dependence = (u32, Vec<(u32, Share)>);

impl Reducer<'_> {
    /// Removes one node, if there is one. A place that holds nothing back goes first.
    pub fn remove_dependent(&mut self) -> Result<bool, BudgetSpent> {
        let (places, transitions) =
            (Vec::from_iter(self.net.places()), Vec::from_iter(self.net.transitions()));
        let nodes = |shares: &[(u32, Share)]| Vec::from_iter(shares.iter().map(|x| x.0));
        let mut found = self.find(&places, self.is_live)?;
        if found.is_none() && self.is_live && self.spare_tokens(&places)? {
            found = self.find(&places, true)?;
        }
        if let Some((place, shares)) = found {
            self.remove_place(place, &nodes(&shares));
        } else if let Some((t, shares)) = self.find(&transitions, false)? {
            self.make_detour(t, &shares);
            self.remove_transition(t, &nodes(&shares));
        } else if let Some((place, shares)) = self.find(&places, false)? {
            let name = self.net.name(place);
            self.doubt.get_or_insert(format!("`{name}` was removed though it can hold a transition back, so the order within the cycle may need more tokens"));
            self.remove_place(place, &nodes(&shares));
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn spare_tokens(&mut self, places: &[u32]) -> Result<bool, BudgetSpent> {
        places.iter().try_fold(false, |any, &place| {
            Ok((self.net.is_marked[place as usize] && self.spare_token(place)?) || any)
        })
    }

    /// One of `nodes` that depends on the others; with `is_implied`, a place that is also marked
    /// whenever the others of its cluster are.
    fn find(&mut self, nodes: &[u32], is_implied: bool) -> Result<Option<Dependence>, BudgetSpent> {
        let net = &self.net;
        let rows = Vec::from_iter(nodes.iter().map(|&node| net.incidence(node)));
        let minus = |row: &Vector| Vector(row.0.iter().map(|(at, x)| (*at, -x)).collect());
        let tokens = |count: i8| Vector::sum([(TOKENS, count)]);
        for (own, &node) in nodes.iter().enumerate().filter(|x| net.is_spare(*x.1)) {
            self.budget.spend(2 * nodes.len())?;
            let mut vectors = rows.clone();
            let target = if is_implied {
                // A multiple of its row is the sum of the others, and it has tokens over when they have what they need.
                for (vector, &other) in vectors.iter_mut().zip(nodes) {
                    let needed = other != node && net.cluster(other) == net.cluster(node);
                    vector.0.extend(
                        tokens(i8::from(net.is_marked[other as usize]) - i8::from(needed)).0,
                    );
                }
                vectors[own] = minus(&vectors[own]);
                vectors.push(tokens(1));
                tokens(-1)
            } else {
                std::mem::take(&mut vectors[own])
            };
            let Some(shares) = combination(&Vec::from_iter(&vectors), &target, &mut self.budget)?
            else {
                continue;
            };
            if !is_implied || shares.iter().any(|share| share.vector == own) {
                let others = shares.into_iter().filter(|share| share.vector != own);
                return Ok(Some((
                    node,
                    others.filter_map(|share| Some((*nodes.get(share.vector)?, share))).collect(),
                )));
            }
        }
        Ok(None)
    }

    /// Makes `t` a choice beside one of its rivals, after which the rest of what it stands for is passed over.
    fn make_detour(&mut self, t: u32, shares: &[(u32, Share)]) {
        let net = &self.net;
        let mut rivals = shares.iter().map(|x| x.0).chain(net.transitions());
        let rival = rivals
            .find(|&x| x != t && net.cluster(x) == net.cluster(t))
            .expect("it is not alone in its cluster");
        for (other, Share { numerator, denominator, .. }) in shares {
            let times = u8::try_from(numerator / denominator)
                .ok()
                .filter(|_| numerator % denominator == IBig::ZERO);
            match times {
                Some(times) => self.labels.pass_over(
                    net.mode(t),
                    net.mode(*other),
                    times - u8::from(*other == rival),
                ),
                None => {
                    self.doubt = Some(format!(
                        "`{}` stands for a fraction of other firings, which the cycle does not show",
                        net.name(t)
                    ))
                }
            }
        }
        self.labels.make_choice(net.mode(rival), net.mode(t));
    }
}
