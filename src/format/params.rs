//! Parameters that may use each other in any order.

use hashbrown::HashMap;

use crate::net::error::Problem;
use crate::net::formula::{Term, TermKind};

fn names<'t>(term: &'t Term, into: &mut Vec<&'t str>) {
    if let TermKind::Name(reference) = &term.kind {
        into.push(&reference.name);
    }
    term.parts().into_iter().for_each(|part| names(part, into));
}

/// Calls `add` with the position of each parameter, after those that its term uses.
pub(super) fn in_order(
    params: &[(usize, String, Option<Term>)],
    mut add: impl FnMut(usize) -> Result<(), Problem>,
) -> Result<(), Problem> {
    let positions: HashMap<&str, usize> = params.iter().map(|x| x.1.as_str()).zip(0..).collect();
    let (mut users, mut missing) = (vec![Vec::new(); params.len()], vec![0; params.len()]);
    for (user, (_, _, term)) in params.iter().enumerate() {
        let mut used = Vec::new();
        term.iter().for_each(|term| names(term, &mut used));
        for &position in used.iter().filter_map(|name| positions.get(name)) {
            users[position].push(user);
            missing[user] += 1;
        }
    }
    let mut ready = Vec::from_iter((0..params.len()).rev().filter(|&x| missing[x] == 0));
    while let Some(next) = ready.pop() {
        add(next)?;
        for &user in &users[next] {
            missing[user] -= 1;
            ready.extend((missing[user] == 0).then_some(user));
        }
    }
    // A name may stand where it is never evaluated, so the rest get their try.
    (0..params.len()).filter(|&x| missing[x] > 0).try_for_each(|x| {
        let (at, name, _) = &params[x];
        add(x).map_err(|_| {
            Problem::at(*at, "it depends on parameters that define each other")
                .within("parameter", name)
        })
    })
}
