//! The function of an ANDL transition: its rate, weight or delay.

use crate::format::colour::{ArcRole, Binding};
use crate::format::import::Import;
use crate::net::error::Problem;
use crate::net::expr::{Expr, MarkingExpr};
use crate::net::formula::{Argument, ColourOp, Term, TermKind};
use crate::net::model::Model;
use crate::net::{Delay, mass_action};

pub(super) struct Timing<'a> {
    pub name: String,
    pub group: &'a str,
    pub function: Term,
}

/// In `[c] f ++ [d] g`, the function whose condition the binding meets. With none, it is 0.
fn own_function(function: &Term, binding: &Binding<'_>, model: &Model) -> Result<Term, Problem> {
    let cases = match &function.kind {
        TermKind::Colour(ColourOp::Sum, cases) => cases,
        _ => std::slice::from_ref(function),
    };
    let mut chosen = None;
    for mut case in cases {
        if let TermKind::Colour(ColourOp::Condition, parts) = &case.kind {
            match binding.marking(&parts[0], model)?.constant() {
                None => return Err(Problem::at(case.at, "this condition cannot read the marking")),
                Some(0.0) => continue,
                Some(_) => case = &parts[1],
            }
        }
        if chosen.replace(case).is_some() {
            return Err(Problem::at(case.at, "this function and an earlier one both apply"));
        }
    }
    Ok(chosen.cloned().unwrap_or(Term::number(function.at, 0.0)))
}

/// The name of a coloured place stands for the colour that the binding's arcs have there.
fn name_members(term: &mut Term, binding: &Binding<'_>, model: &Model) -> Result<(), Problem> {
    let (TermKind::Tokens(place), Some(_)) = (&mut term.kind, &model.folded) else {
        return term.for_each_part(&mut |part| name_members(part, binding, model));
    };
    let Some(family) =
        binding.coloured_place(&place.name).filter(|_| place.family.indices.is_empty())
    else {
        return Ok(());
    };
    let arcs = binding.arcs.iter().filter(|arc| arc.family == family && !arc.role.deposits());
    let mut members = arcs.map(|arc| arc.place);
    match members.next().filter(|&first| members.all(|other| other == first)) {
        Some(member) => place.name = model.place_names.get(member).into(),
        None => {
            let name = &place.name;
            let cause = format!(
                "its arcs do not show which colour of `{name}` is meant; write `{name}[COLOUR]`"
            );
            return Err(Problem::at(term.at, cause));
        }
    }
    Ok(())
}

impl Timing<'_> {
    pub fn add(&self, binding: &Binding<'_>, import: &mut Import<'_>) -> Result<(), Problem> {
        let mut function = own_function(&self.function, binding, &import.draft.model)?;
        name_members(&mut function, binding, &import.draft.model)?;
        let value = match &function.kind {
            TermKind::Call(name, arguments)
                if name == "MassAction"
                    && let [Argument::Plain(constant)] = &arguments[..] =>
            {
                let constant = binding.marking(constant, &import.draft.model)?;
                self.mass_action(constant, binding, import)
            }
            _ => binding.marking(&function, &import.draft.model)?,
        };
        match self.group {
            "immediate" => {
                import.parts.weight(value).map_err(Problem::new)?;
                import.delay(Delay::Constant(0.0))
            }
            "deterministic" => import.timing("constant", &["value"], vec![value]),
            _ => import.rate(&self.name, value),
        }
    }

    /// As in Snoopy's simulator, read arcs count as input arcs do.
    fn mass_action(
        &self,
        constant: MarkingExpr,
        binding: &Binding<'_>,
        import: &mut Import<'_>,
    ) -> MarkingExpr {
        import.parts.has_total_rate = true;
        let of_role = |role| binding.arcs.iter().filter(move |arc| arc.role == role);
        let reactants = of_role(ArcRole::Input).chain(of_role(ArcRole::READ));
        if reactants.clone().any(|arc| arc.count.constant() != Some(1.0)) {
            import.remark(
                &self.name,
                "mass action counts the ways to pick the tokens of an arc: a binomial coefficient",
            );
        }
        match constant {
            Expr::Number(0.0) if binding.has_variables() => constant,
            _ => mass_action::rate(constant, reactants.map(|arc| (arc.place, arc.count.clone()))),
        }
    }
}
