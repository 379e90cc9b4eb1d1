//! Terms that are numbers, conditions or single colours.

use super::Lowering;
use crate::format::colour::declarations::Meaning;
use crate::format::colour::multiset::Value;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, Unary};
use crate::net::formula::{ColourOp, FUNCTIONS, Scope, Term, TermKind, built_in_names};
use crate::net::names::suggestion;

fn plus(value: Value, number: f64) -> Value {
    Expr::binary(Binary::Add, value, Expr::Number(number))
}

fn between(value: &Value, low: f64, high: f64) -> Value {
    let compare = |op, bound| Expr::binary(op, value.clone(), Expr::Number(bound));
    Expr::binary(Binary::And, compare(Binary::AtLeast, low), compare(Binary::AtMost, high))
}

fn any(conditions: Vec<Value>) -> Value {
    Expr::join(Binary::Or, conditions).unwrap_or(Expr::Number(0.0))
}

impl Lowering<'_> {
    /// Whatever reads the marking is NaN in it. `expected` settles which class a colour's name is of.
    pub fn value(&self, term: &Term, expected: Option<u32>) -> Result<Value, Problem> {
        let parts = || term.parts().into_iter().map(|part| self.value(part, expected));
        Ok(match &term.kind {
            TermKind::Number(number) => Expr::Number(*number),
            TermKind::Tokens(_) => Expr::Number(f64::NAN),
            TermKind::Unary(op, x) => Expr::unary(*op, self.value(x, expected)?),
            TermKind::Binary(op, x) if op.gives_truth() => self.comparison(*op, &x[0], &x[1])?,
            TermKind::Binary(op, _) | TermKind::Chain(op, _) => {
                Expr::join(*op, parts().collect::<Result<_, _>>()?).expect("it has operands")
            }
            TermKind::Call(name, _) => self.call(term, name, parts().collect::<Result<_, _>>()?)?,
            TermKind::Colour(op, parts) => self.colour_value(term.at, *op, parts, expected)?,
            TermKind::Name(_) | TermKind::Aggregate(..) => self.named(term, expected)?,
        })
    }

    fn named(&self, term: &Term, expected: Option<u32>) -> Result<Value, Problem> {
        let name = term.bare_name().unwrap_or_default();
        let cause = match self.declarations.meaning(name) {
            Some(Meaning::Variable(variable)) => {
                match self.variables.iter().position(|known| known == variable) {
                    Some(slot) => return Ok(Expr::Leaf(slot as u32)),
                    None => format!("the variable `{name}` has no colour here"),
                }
            }
            _ if let Some((class, position)) = self.named_colour(name, expected) => {
                return Ok(Expr::Number(self.declarations.class(class).value(position)));
            }
            _ => match (Scope::new(self.model).number(term), self.declarations.meaning(name)) {
                (Ok(number), _) => return Ok(Expr::Number(number)),
                (Err(_), Some(_)) => {
                    format!("`{name}` is a set of colours, and one is needed here")
                }
                (Err(problem), None) if self.declarations.classes.is_empty() => {
                    return Err(problem);
                }
                (Err(problem), None) if problem.cause.contains("did you mean") => {
                    return Err(problem);
                }
                (Err(_), None) => format!(
                    "there is no variable, colour or parameter `{name}`{}",
                    self.declarations.suggestion(name)
                ),
            },
        };
        Err(Problem::at(term.at, cause))
    }

    fn call(&self, term: &Term, name: &str, arguments: Vec<Value>) -> Result<Value, Problem> {
        let function = FUNCTIONS.iter().find(|(known, _)| *known == name);
        let op = match (name, arguments.len(), function) {
            (_, 1, Some(&(_, op))) => return Ok(Expr::unary(op, arguments[0].clone())),
            ("if", 3, _) => return Ok(Expr::If(arguments.try_into().expect("there are three"))),
            ("min", 2.., _) => Binary::Min,
            ("max", 2.., _) => Binary::Max,
            ("binomial", 2, _) => Binary::Binomial,
            _ if !built_in_names().any(|known| known == name) => {
                let hint = suggestion(name, self.declarations.definitions());
                return Err(Problem::at(term.at, format!("there is no function `{name}`{hint}")));
            }
            // The scope knows what to say about any other.
            _ => return Scope::new(self.model).number(term).map(Expr::Number),
        };
        Ok(Expr::join(op, arguments).expect("it has arguments"))
    }

    fn colour_value(
        &self,
        at: usize,
        op: ColourOp,
        parts: &[Term],
        expected: Option<u32>,
    ) -> Result<Value, Problem> {
        let class = |colour: &Term| {
            let class = self.class_of(colour, expected).or(expected);
            class.ok_or_else(|| {
                let unknown = self.value(colour, None).err();
                unknown.unwrap_or_else(|| Problem::at(colour.at, "expected a colour here"))
            })
        };
        match (op, parts) {
            (ColourOp::Constant { class, position }, _) => {
                Ok(Expr::Number(self.declarations.class(class).value(position)))
            }
            (ColourOp::Component(index), _) => {
                Ok(Expr::Leaf((self.variables.len() + self.component(at, index, parts)?) as u32))
            }
            (ColourOp::Step(by), [colour]) => self.step(colour, class(colour)?, by),
            (ColourOp::Position, [colour]) => self.value(colour, Some(class(colour)?)),
            (ColourOp::IsIn, [colour, set]) => {
                let class = class(colour)?;
                self.check_class(colour, class)?;
                self.is_in(&self.value(colour, Some(class))?, class, set)
            }
            (ColourOp::Tuple, [colour]) => self.value(colour, expected),
            (ColourOp::Size, _) => Ok(Expr::Number(f64::NAN)),
            _ => Err(Problem::at(at, "expected a number or one colour, found a multiset")),
        }
    }

    /// Past the end of a class that does not wrap, the value is that of no colour.
    fn step(&self, colour: &Term, class: u32, by: i8) -> Result<Value, Problem> {
        let (value, class) = (self.value(colour, Some(class))?, self.declarations.class(class));
        let (first, size) = (class.value(0), class.size() as f64);
        if class.is_contiguous() {
            let moved = plus(value, f64::from(by) - first);
            let wrapped = match class.wraps {
                true => Expr::binary(Binary::Remainder, moved, Expr::Number(size)),
                false => moved,
            };
            return Ok(plus(wrapped, first));
        }
        if !matches!(value, Expr::Leaf(_) | Expr::Number(_)) || size > 1e4 {
            let cause = "in a set with gaps, only a variable has a successor or a predecessor";
            return Err(Problem::at(colour.at, cause));
        }
        let case = |position: u32| {
            let next = (f64::from(position) + f64::from(by)).rem_euclid(size) as u32;
            let is_this =
                Expr::binary(Binary::Equal, value.clone(), Expr::Number(class.value(position)));
            Expr::binary(Binary::Multiply, is_this, Expr::Number(class.value(next)))
        };
        Ok(Expr::join(Binary::Add, (0..size as u32).map(case).collect()).expect("it has colours"))
    }

    /// A comparison with a colour past the end of its class is false, even with `!=`.
    fn comparison(&self, op: Binary, left: &Term, right: &Term) -> Result<Value, Problem> {
        let is_equality = matches!(op, Binary::Equal | Binary::Unequal);
        let as_asked = |x| if op == Binary::Equal { x } else { Expr::unary(Unary::Not, x) };
        if let (TermKind::Colour(ColourOp::Tuple, a), TermKind::Colour(ColourOp::Tuple, b)) =
            (&left.kind, &right.kind)
            && is_equality
            && a.len() == b.len()
        {
            let pairs = a.iter().zip(b).map(|(a, b)| self.comparison(Binary::Equal, a, b));
            let all = Expr::join(Binary::And, pairs.collect::<Result<_, _>>()?);
            return Ok(as_asked(all.unwrap_or(Expr::Number(1.0))));
        }
        // The name of a colour may be in several classes, so the other side decides.
        let class = self.class_of(left, self.class_of(right, None)).or(self.class_of(right, None));
        for (colour, set) in [(left, right), (right, left)] {
            let meaning = set.bare_name().and_then(|name| self.declarations.meaning(name));
            if let Some(&Meaning::Subclass { class, .. }) = meaning.filter(|_| is_equality) {
                return Ok(as_asked(self.is_in(&self.value(colour, Some(class))?, class, set)?));
            }
        }
        let (mut conditions, mut sides) = (Vec::new(), Vec::new());
        for side in [left, right] {
            let (value, own) = (self.value(side, class)?, self.class_of(side, class));
            if let Some((own, class)) = own.zip(class) {
                self.check_class(side, class)?;
                let own = self.declarations.class(own);
                if matches!(side.kind, TermKind::Colour(ColourOp::Step(_), _)) && !own.wraps {
                    let last = own.value(own.size() as u32 - 1);
                    conditions.push(between(&value, own.value(0), last));
                }
            }
            sides.push(value);
        }
        conditions.extend(Expr::join(op, sides));
        Ok(Expr::join(Binary::And, conditions).expect("it has the comparison"))
    }

    /// Whether the colour of this value is in a set of its class.
    pub(super) fn is_in(&self, colour: &Value, class: u32, set: &Term) -> Result<Value, Problem> {
        let own = self.declarations.class(class);
        let in_subclass = |colour: &Value, positions: &[u32]| {
            let runs = positions.chunk_by(|a, b| own.value(*a) + 1.0 == own.value(*b));
            any(runs.map(|x| between(colour, own.value(x[0]), own.value(x[x.len() - 1]))).collect())
        };
        let is_in = |part: &Term| self.is_in(colour, class, part);
        match &set.kind {
            TermKind::Colour(ColourOp::All, _) => return Ok(Expr::Number(1.0)),
            TermKind::Colour(ColourOp::Union, parts) => {
                return Ok(any(parts.iter().map(is_in).collect::<Result<_, _>>()?));
            }
            TermKind::Colour(ColourOp::Difference, parts) => {
                let is_removed = Expr::unary(Unary::Not, is_in(&parts[1])?);
                return Ok(Expr::binary(Binary::And, is_in(&parts[0])?, is_removed));
            }
            _ => self.check_class(set, class)?,
        }
        let meaning = set.bare_name().and_then(|name| self.declarations.meaning(name));
        Ok(match (&set.kind, meaning) {
            (TermKind::Colour(ColourOp::SubclassOf, parts), _) if !own.subclasses.is_empty() => {
                let other = self.value(&parts[0], Some(class))?;
                let both = |subclass: &Vec<u32>| {
                    let [a, b] = [colour, &other].map(|x| in_subclass(x, subclass));
                    Expr::binary(Binary::And, a, b)
                };
                any(own.subclasses.iter().map(both).collect())
            }
            (TermKind::Colour(ColourOp::SubclassOf, _), _) | (_, Some(Meaning::Domain(_))) => {
                Expr::Number(1.0)
            }
            (_, Some(&Meaning::Subclass { class, number })) => {
                in_subclass(colour, &self.declarations.class(class).subclasses[number])
            }
            _ => Expr::binary(Binary::Equal, colour.clone(), self.value(set, Some(class))?),
        })
    }
}
