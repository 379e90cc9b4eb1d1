//! The statistics that measures are made of.

use super::node_kind::NodeKind;
use super::{Scope, sum};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::formula::function::plain_arguments;
use crate::net::formula::{Argument, Reference, Term, TermKind};
use crate::net::measure::{Constructor, Sojourn, SojournFigure, Statistic};

impl Scope<'_> {
    pub(super) fn statistic(
        &mut self,
        at: usize,
        name: &str,
        given: &[Argument],
    ) -> Result<Expr<Statistic>, Problem> {
        let argument = || Ok(plain_arguments(at, name, given, 1)?[0]);
        let node = |kind: &str| match argument()? {
            Term { kind: TermKind::Name(node), .. } => Ok(node),
            other => {
                Err(Problem::at(other.at, format!("`{name}` takes just the name of a {kind}")))
            }
        };
        let statistic = match Statistic::constructor(name).expect("the caller knows the name") {
            Constructor::AtEnd(make) => make(self.marking(argument()?)?),
            Constructor::Followed(make) => {
                let followed = self.marking(argument()?)?.without_time(&format!("`{name}`"));
                make(followed.map_err(|cause| Problem::at(at, cause))?)
            }
            Constructor::Transition(make) => {
                let transitions = self.nodes(NodeKind::Transition, node("transition")?)?;
                return Ok(sum(transitions.into_iter().map(make)));
            }
            Constructor::Place(make) => make(self.one_place(name, node("place")?)?),
            Constructor::Sojourn => Statistic::Sojourn(Sojourn {
                places: self.set_of_places(at, given)?,
                figure: SojournFigure::Mean,
            }),
            Constructor::Quantile => Statistic::Sojourn(self.quantile(at, given)?),
            Constructor::Share => Statistic::Sojourn(self.share(argument()?)?),
        };
        Ok(Expr::Leaf(statistic))
    }

    fn one_place(&mut self, statistic: &str, place: &Reference) -> Result<u32, Problem> {
        match self.nodes(NodeKind::Place, place)?[..] {
            [only] => Ok(only),
            _ => Err(Problem::at(
                place.at,
                format!(
                    "`{statistic}` takes one place that can hold tokens; for a family, write `sojourn({})`",
                    place.name
                ),
            )),
        }
    }

    /// The places and the families between the brackets of `sojourn`, in ascending order.
    fn set_of_places(&mut self, at: usize, given: &[Argument]) -> Result<Box<[u32]>, Problem> {
        let mut places = Vec::new();
        for argument in given {
            let Argument::Plain(Term { kind: TermKind::Name(place), .. }) = argument else {
                return Err(Problem::at(at, "`sojourn` takes just the names of places"));
            };
            if place.family.indices.iter().all(|index| index.name().is_none()) {
                places.extend(self.nodes(NodeKind::Place, place)?);
                continue;
            }
            self.members(&place.family, &mut |scope, values| {
                scope.member_place(place, values).map(|member| places.push(member))
            })?;
        }
        places.sort_unstable();
        places.dedup();
        if places.is_empty() {
            return Err(Problem::at(at, "`sojourn` needs a place that can hold tokens"));
        }
        Ok(places.into())
    }

    /// The places of a term that stands for `sojourn(...)`.
    fn followed_places(&mut self, term: &Term, usage: &str) -> Result<Box<[u32]>, Problem> {
        match self.measure(term) {
            Ok(Expr::Leaf(Statistic::Sojourn(Sojourn { places, figure: SojournFigure::Mean }))) => {
                Ok(places)
            }
            Err(problem) if matches!(term.kind, TermKind::Call(..)) => Err(problem),
            _ => Err(Problem::at(term.at, usage)),
        }
    }

    fn quantile(&mut self, at: usize, given: &[Argument]) -> Result<Sojourn, Problem> {
        let usage = "write `quantile(sojourn(PLACE, ...), LEVEL)`; `--distribution` gives the quantiles of other measures";
        let [Argument::Plain(sojourn), Argument::Plain(term)] = given else {
            return Err(Problem::at(at, usage));
        };
        let (places, level) = (self.followed_places(sojourn, usage)?, self.number(term)?);
        if !(level > 0.0 && level < 1.0) {
            let cause = format!(
                "the level of a quantile lies between 0 and 1, such as 0.99, and cannot be {level}"
            );
            return Err(Problem::at(term.at, cause));
        }
        Ok(Sojourn { places, figure: SojournFigure::Quantile(level) })
    }

    fn share(&mut self, condition: &Term) -> Result<Sojourn, Problem> {
        use Binary::{AtLeast, AtMost, Greater, Less};
        let usage = "write `share(sojourn(PLACE, ...) > LENGTH)`, or with `>=`, `<` or `<=`; a share of the time is `mean(CONDITION)`";
        let TermKind::Binary(op @ (Less | AtMost | AtLeast | Greater), sides) = &condition.kind
        else {
            return Err(Problem::at(condition.at, usage));
        };
        let (places, length) = (self.followed_places(&sides[0], usage)?, self.number(&sides[1])?);
        if !length.is_finite() {
            return Err(Problem::at(sides[1].at, format!("this length is {length}")));
        }
        Ok(Sojourn { places, figure: SojournFigure::Share(*op, length) })
    }
}
