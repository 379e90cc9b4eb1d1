//! The expressions of CANDL, in which numbers, colours and multisets share one grammar.

use hashbrown::HashSet;

use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::formula::{ColourOp, Index, MAX_DEPTH, Parser, Reference, Term, TermKind, Token};

/// A sign comes before those that it starts with.
const COMPARISONS: [(&str, Binary); 8] = [
    ("<>", Binary::Unequal),
    ("!=", Binary::Unequal),
    ("<=", Binary::AtMost),
    (">=", Binary::AtLeast),
    ("==", Binary::Equal),
    ("=", Binary::Equal),
    ("<", Binary::Less),
    (">", Binary::Greater),
];
const PRODUCTS: [(&str, Binary); 3] =
    [("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Remainder)];

pub(super) struct ColourParser<'a, 'p> {
    parser: &'p mut Parser<'a>,
    /// Before one of these, `-` is the predecessor and not the negative.
    variables: &'p HashSet<String>,
    depth: usize,
}

impl<'a, 'p> ColourParser<'a, 'p> {
    pub fn new(parser: &'p mut Parser<'a>, variables: &'p HashSet<String>) -> Self {
        Self { parser, variables, depth: 0 }
    }

    fn descend(&mut self) -> Result<(), Problem> {
        self.depth += 1;
        let cause = || format!("an expression may nest {MAX_DEPTH} deep at most");
        if self.depth <= MAX_DEPTH { Ok(()) } else { Err(Problem::at(self.parser.at(), cause())) }
    }

    fn nested(&mut self, inner: fn(&mut Self) -> Result<Term, Problem>) -> Result<Term, Problem> {
        let depth = self.depth;
        self.descend()?;
        inner(self).inspect(|_| self.depth = depth)
    }

    /// The loosest level: terms with `++` and `--` between them.
    pub fn multiset(&mut self) -> Result<Term, Problem> {
        let joined = |mut terms: Vec<Term>| match terms.len() {
            1 => terms.remove(0),
            _ => Term::colour(terms[0].at, ColourOp::Sum, terms),
        };
        let mut terms = vec![self.multiset_term()?];
        loop {
            if self.parser.eat_sign("++") {
                terms.push(self.multiset_term()?);
            } else if self.parser.eat_sign("--") {
                self.descend()?;
                let (at, sides) = (terms[0].at, vec![joined(terms), self.multiset_term()?]);
                terms = vec![Term::colour(at, ColourOp::Difference, sides)];
            } else {
                return Ok(joined(terms));
            }
        }
    }

    /// ``[condition] count`colour``
    fn multiset_term(&mut self) -> Result<Term, Problem> {
        let at = self.parser.at();
        if self.parser.eat("[") {
            let condition = self.nested(Self::disjunction)?;
            self.parser.expect("]")?;
            let parts = vec![condition, self.nested(Self::multiset_term)?];
            return Ok(Term::colour(at, ColourOp::Condition, parts));
        }
        let first = self.disjunction()?;
        match self.parser.eat("`") {
            true => Ok(Term::colour(
                at,
                ColourOp::Scale,
                vec![first, self.nested(Self::multiset_term)?],
            )),
            false => Ok(first),
        }
    }

    fn disjunction(&mut self) -> Result<Term, Problem> {
        self.chain(["||", "|"], Binary::Or, |x| x.chain(["&&", "&"], Binary::And, Self::negation))
    }

    fn chain(
        &mut self,
        signs: [&str; 2],
        op: Binary,
        operand: fn(&mut Self) -> Result<Term, Problem>,
    ) -> Result<Term, Problem> {
        let mut terms = vec![operand(self)?];
        while signs.iter().any(|sign| self.parser.eat(sign)) {
            terms.push(operand(self)?);
        }
        Ok(Term::chain(op, terms))
    }

    fn negation(&mut self) -> Result<Term, Problem> {
        if self.parser.eat("!") {
            return self.nested(Self::negation).map(|operand| Term::unary(Unary::Not, operand));
        }
        let left = self.sum()?;
        match COMPARISONS.iter().find(|(sign, _)| self.parser.eat_sign(sign)) {
            Some(&(_, op)) => Ok(Term::binary(op, left, self.sum()?)),
            None => Ok(left),
        }
    }

    fn sum(&mut self) -> Result<Term, Problem> {
        let mut terms = vec![self.nested(Self::product)?];
        while !self.parser.is_at("++") && !self.parser.is_at("--") {
            let is_subtracted = self.parser.eat("-");
            if !is_subtracted && !self.parser.eat("+") {
                break;
            }
            let term = self.nested(Self::product)?;
            terms.push(if is_subtracted { Term::unary(Unary::Negate, term) } else { term });
        }
        Ok(Term::chain(Binary::Add, terms))
    }

    fn product(&mut self) -> Result<Term, Problem> {
        let mut left = self.factor()?;
        while let Some(&(_, op)) = PRODUCTS.iter().find(|(sign, _)| self.parser.eat(sign)) {
            self.descend()?;
            left = Term::binary(op, left, self.factor()?);
        }
        Ok(left)
    }

    fn factor(&mut self) -> Result<Term, Problem> {
        let at = self.parser.at();
        let Some((_, by)) =
            [("+", 1), ("-", -1)].into_iter().find(|(sign, _)| self.parser.eat(sign))
        else {
            let base = self.atom()?;
            return match self.parser.eat("^") {
                true => Ok(Term::binary(Binary::Power, base, self.nested(Self::factor)?)),
                false => Ok(base),
            };
        };
        let operand = self.nested(Self::factor)?;
        let is_colour = matches!(operand.kind, TermKind::Colour(ColourOp::Step(_), _))
            || operand.bare_name().is_some_and(|name| self.variables.contains(name));
        Ok(match by {
            _ if is_colour => Term::colour(at, ColourOp::Step(by), vec![operand]),
            1 => operand,
            _ => Term::unary(Unary::Negate, operand),
        })
    }

    /// What stands between brackets, the first of which has been read.
    fn arguments(&mut self, close: &str) -> Result<Vec<Term>, Problem> {
        let mut arguments = Vec::new();
        while !self.parser.eat(close) {
            if !arguments.is_empty() && !self.parser.eat(",") {
                return Err(self.parser.expected(&format!("`{close}`")));
            }
            arguments.push(self.nested(Self::multiset)?);
        }
        Ok(arguments)
    }

    fn atom(&mut self) -> Result<Term, Problem> {
        let at = self.parser.at();
        if self.parser.token() == Some(Token::Number) {
            let number = self.parser.text().parse().ok().filter(|number: &f64| number.is_finite());
            self.parser.advance();
            return Ok(Term::number(
                at,
                number.ok_or(Problem::at(at, "this number is too large"))?,
            ));
        }
        if self.parser.eat("(") {
            let mut parts = self.arguments(")")?;
            return Ok(if parts.len() == 1 {
                parts.remove(0)
            } else {
                Term::colour(at, ColourOp::Tuple, parts)
            });
        }
        let name = self.parser.name("a number, a name or `(`")?;
        let arguments = self.parser.eat("(").then(|| self.arguments(")")).transpose()?;
        Ok(match (name.as_str(), arguments) {
            ("all", _) => Term::colour(at, ColourOp::All, Vec::new()),
            ("dot", None) => Term::colour(at, ColourOp::Tuple, Vec::new()),
            (_, Some(arguments)) => Term::call(at, &name, arguments),
            // In a rate, one colour of a place.
            _ if self.parser.eat("[") => {
                let mut place = Reference::plain(at, &name);
                place.family.indices = self.arguments("]")?.into_iter().map(Index::Value).collect();
                Term { at, kind: TermKind::Tokens(place) }
            }
            _ => Term::name(at, &name),
        })
    }
}
