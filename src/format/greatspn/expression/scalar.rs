//! Numbers and conditions, with the precedence and the rounding of GreatSPN's grammar.

use super::cursor::{Parser, Position};
use super::lexer::Token;
use crate::format::dialect::fill;
use crate::format::greatspn::outside;
use crate::format::rounding::Rounding;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::formula::{ColourOp, Term};

/// What `x` is called in a density, where it hides any parameter or variable of that name.
pub(in crate::format::greatspn) const DENSITY_VARIABLE: &str = "x'";

const COMPARISONS: [(&str, Binary); 6] = [
    ("<", Binary::Less),
    ("<=", Binary::AtMost),
    ("==", Binary::Equal),
    ("!=", Binary::Unequal),
    (">=", Binary::AtLeast),
    (">", Binary::Greater),
];

/// The type of a function's value.
#[derive(Clone, Copy, PartialEq)]
enum Gives {
    Real,
    /// An integer, from real arguments.
    Rounded,
    /// An integer if its arguments are.
    Same,
}

/// Each with its number of arguments, and what it is in our language.
const FUNCTIONS: [(&str, usize, &str, Gives); 24] = [
    ("Min", 2, "min(_0, _1)", Gives::Same),
    ("Max", 2, "max(_0, _1)", Gives::Same),
    ("Mod", 2, "", Gives::Same),
    ("Pow", 2, "_0 ^ _1", Gives::Same),
    ("Fract", 2, "", Gives::Same),
    ("Binomial", 2, "binomial(_0, _1)", Gives::Same),
    ("If", 3, "if(_0, _1, _2)", Gives::Same),
    ("Abs", 1, "abs(_0)", Gives::Same),
    ("Factorial", 1, "factorial(_0)", Gives::Same),
    ("Ceil", 1, "ceil(_0)", Gives::Rounded),
    ("Floor", 1, "floor(_0)", Gives::Rounded),
    ("Round", 1, "floor(_0 + 0.5)", Gives::Rounded),
    ("Sqrt", 1, "sqrt(_0)", Gives::Real),
    ("Exp", 1, "exp(_0)", Gives::Real),
    ("Log", 1, "log(_0)", Gives::Real),
    ("Sin", 1, "sin(_0)", Gives::Real),
    ("Cos", 1, "cos(_0)", Gives::Real),
    ("Tan", 1, "tan(_0)", Gives::Real),
    ("Asin", 1, "asin(_0)", Gives::Real),
    ("Acos", 1, "acos(_0)", Gives::Real),
    ("Atan", 1, "atan(_0)", Gives::Real),
    // Version 0.1.0 wrote these.
    ("ArcSin", 1, "asin(_0)", Gives::Real),
    ("ArcCos", 1, "acos(_0)", Gives::Real),
    ("ArcTan", 1, "atan(_0)", Gives::Real),
];

pub(super) struct Typed {
    pub term: Term,
    pub is_integer: bool,
}

fn integer(term: Term) -> Typed {
    Typed { term, is_integer: true }
}

fn closing(open: Token<'_>) -> Option<&'static str> {
    match open {
        Token::Sign("(") => Some(")"),
        Token::Sign("[") => Some("]"),
        Token::Sign("{") => Some("}"),
        _ => None,
    }
}

impl Parser<'_> {
    fn rounding(&self) -> Rounding<'_> {
        Rounding { is_natural: self.symbols.is_natural }
    }

    pub fn expression(&mut self) -> Result<Typed, Problem> {
        self.nested(|parser| {
            let mut left = parser.implication()?;
            while parser.eat("<->") {
                parser.descend()?;
                let sides = [left.term, parser.implication()?.term];
                left = integer(fill(parser.at, "(!_0) == (!_1)", &sides));
            }
            Ok(left)
        })
    }

    fn implication(&mut self) -> Result<Typed, Problem> {
        let mut left = self.disjunction()?;
        while self.eat("->") {
            self.descend()?;
            left = integer(fill(self.at, "!_0 || _1", &[left.term, self.disjunction()?.term]));
        }
        Ok(left)
    }

    fn disjunction(&mut self) -> Result<Typed, Problem> {
        self.chain("||", Binary::Or, |parser| parser.chain("&&", Binary::And, Self::negation))
    }

    fn chain(
        &mut self,
        sign: &str,
        op: Binary,
        operand: fn(&mut Self) -> Result<Typed, Problem>,
    ) -> Result<Typed, Problem> {
        let Typed { term, mut is_integer } = operand(self)?;
        let mut terms = vec![term];
        loop {
            let is_subtracted = op == Binary::Add && self.eat("-");
            if !is_subtracted && !self.eat(sign) {
                return Ok(Typed { term: Term::chain(op, terms), is_integer });
            }
            let next = operand(self)?;
            is_integer &= next.is_integer;
            terms.push(if is_subtracted {
                Term::unary(Unary::Negate, next.term)
            } else {
                next.term
            });
        }
    }

    /// `!` binds more loosely than a comparison.
    fn negation(&mut self) -> Result<Typed, Problem> {
        match self.eat("!") {
            true => Ok(integer(Term::unary(Unary::Not, self.nested(Self::negation)?.term))),
            false => self.comparison(),
        }
    }

    fn comparison(&mut self) -> Result<Typed, Problem> {
        let left = self.sum()?;
        let is_negated = self.is_at("!") && self.ahead(1) == Token::Word("in");
        self.next += usize::from(is_negated);
        if self.eat("in") {
            let test = Term::colour(self.at, ColourOp::IsIn, vec![left.term, self.colour_set()?]);
            return Ok(integer(if is_negated { Term::unary(Unary::Not, test) } else { test }));
        }
        match COMPARISONS.iter().find(|(sign, _)| self.eat(sign)) {
            Some(&(_, op)) => Ok(integer(Term::binary(op, left.term, self.sum()?.term))),
            None => Ok(left),
        }
    }

    pub fn sum(&mut self) -> Result<Typed, Problem> {
        self.chain("+", Binary::Add, |parser| parser.at_same_depth(Self::product))
    }

    fn product(&mut self) -> Result<Typed, Problem> {
        let mut left = self.factor()?;
        while let Some(sign) = ["*", "/", "%"].into_iter().find(|sign| self.eat(sign)) {
            self.descend()?;
            let right = self.factor()?;
            let is_integer = left.is_integer && right.is_integer;
            let term = match sign {
                "*" => Term::binary(Binary::Multiply, left.term, right.term),
                "/" => self.quotient(left.term, right.term, is_integer)?,
                _ => self.rounding().remainder(left.term, right.term)?,
            };
            left = Typed { term, is_integer };
        }
        Ok(left)
    }

    fn quotient(&self, dividend: Term, divisor: Term, are_integers: bool) -> Result<Term, Problem> {
        let quotient = Term::binary(Binary::Divide, dividend, divisor);
        if are_integers && self.truncates {
            self.rounding().towards_zero(quotient)
        } else {
            Ok(quotient)
        }
    }

    /// A minus sign takes the whole sum that follows it: `-a + b` is `-(a + b)`.
    fn factor(&mut self) -> Result<Typed, Problem> {
        if !self.eat("-") {
            let base = self.atom()?;
            if !self.eat("^") {
                return Ok(base);
            }
            let power = self.nested(Self::factor)?;
            let is_integer = base.is_integer && power.is_integer;
            return Ok(Typed {
                term: Term::binary(Binary::Power, base.term, power.term),
                is_integer,
            });
        }
        let start = self.next;
        let Typed { term, is_integer } = self.nested(Self::sum)?;
        if self.has_sum_since(start) {
            self.symbols.has_negated_sum.set(true);
        }
        Ok(Typed { term: Term::unary(Unary::Negate, term), is_integer })
    }

    /// Whether the tokens from `start` on have a `+` or a `-` between operands, outside brackets.
    fn has_sum_since(&self, start: usize) -> bool {
        let mut open = 0;
        self.tokens[start..self.next].windows(2).any(|pair| {
            open += i32::from(closing(pair[0]).is_some());
            open -= i32::from(matches!(pair[0], Token::Sign(")" | "]" | "}")));
            let follows_operand = !matches!(pair[0], Token::Sign("*" | "/" | "-"));
            open == 0 && follows_operand && matches!(pair[1], Token::Sign("+" | "-"))
        })
    }

    fn atom(&mut self) -> Result<Typed, Problem> {
        let (at, token) = (self.at, self.peek());
        if let Some(close) = closing(token) {
            self.next += 1;
            let inner = self.expression()?;
            return self.expect(close).map(|()| inner);
        }
        let value = match token {
            Token::Number { value, is_integer } => {
                self.next += 1;
                Typed { term: Term::number(at, value), is_integer }
            }
            Token::Sign("#") => {
                self.next += 1;
                return Ok(integer(Term::tokens(at, self.word("the name of a place after `#`")?)));
            }
            Token::Sign("@") => return self.colour().map(integer),
            Token::Word("when") => return self.nested(Self::cases),
            Token::Word(word) if self.is_call(word) => return self.nested(Self::call),
            Token::Word(word) => {
                let name = match word {
                    "True" => "true",
                    "False" => "false",
                    "x" if self.position == Position::Density => DENSITY_VARIABLE,
                    _ => word,
                };
                self.next += 1;
                let term = self.at_same_depth(|parser| parser.steps(Term::name(at, name)))?;
                Typed { term, is_integer: (self.symbols.is_integer)(name) }
            }
            _ => return Err(self.expected("a number, a name or `(`")),
        };
        // A measure may have a factor in front, with no sign between.
        if matches!((self.peek(), self.ahead(1)), (Token::Word(_), Token::Sign("{"))) {
            let term = Term::binary(Binary::Multiply, value.term, self.nested(Self::call)?.term);
            return Ok(Typed { term, is_integer: false });
        }
        Ok(value)
    }

    /// In a multiset, `N[x == y]<x>` is a count and a condition.
    fn is_call(&self, word: &str) -> bool {
        let is_parameter = (self.symbols.is_integer)(word) && self.position == Position::Integer;
        closing(self.ahead(1)).is_some() && !is_parameter
    }

    /// `when c : a; when d : b; ever e;`
    fn cases(&mut self) -> Result<Typed, Problem> {
        if !self.eat("when") {
            self.eat("ever");
            return self.expression().inspect(|_| _ = self.eat(";"));
        }
        let condition = self.truncating(true, Self::expression)?.term;
        self.expect(":")?;
        let yes = self.expression()?;
        self.expect(";")?;
        let no = self.nested(Self::cases)?;
        let is_integer = yes.is_integer && no.is_integer;
        Ok(Typed {
            term: Term::call(self.at, "if", vec![condition, yes.term, no.term]),
            is_integer,
        })
    }

    fn call(&mut self) -> Result<Typed, Problem> {
        let (at, name) = (self.at, self.word("a function")?);
        let close = closing(self.peek()).expect("a bracket follows");
        self.next += 1;
        let colour = |op, part| Ok(integer(Term::colour(at, op, vec![part])));
        let value = match (name, self.position) {
            ("CN", _) => colour(ColourOp::Position, self.colour()?),
            ("Card", _) => colour(ColourOp::Size, self.multiset()?),
            ("P" | "p" | "E" | "e" | "X", Position::Measure) => {
                let inside = self.truncating(matches!(name, "P" | "p"), Self::expression)?.term;
                let statistic = if name == "X" { "throughput" } else { "mean" };
                Ok(Typed { term: Term::call(at, statistic, vec![inside]), is_integer: false })
            }
            _ => self.function(name),
        }?;
        self.expect(close).map(|()| value)
    }

    fn function(&mut self, name: &str) -> Result<Typed, Problem> {
        let known = FUNCTIONS.iter().find(|function| function.0 == name);
        let gives = known.map_or(Gives::Real, |function| function.3);
        let (mut arguments, mut are_integers) = (Vec::new(), true);
        while arguments.is_empty() || self.eat(",") {
            if let Token::Text(text) = self.peek()
                && outside::FUNCTIONS.contains(&name)
            {
                self.next += 1;
                arguments.push(outside::label(self.at, text));
                continue;
            }
            let is_condition = name == "If" && arguments.is_empty();
            let truncates = is_condition || (self.truncates && gives == Gives::Same);
            let argument = self.truncating(truncates, Self::expression)?;
            are_integers &= argument.is_integer || is_condition;
            arguments.push(argument.term);
        }
        let is_integer = gives == Gives::Rounded || (gives == Gives::Same && are_integers);
        let Some(&(_, wanted, template, _)) = known else {
            return Ok(Typed { term: Term::call(self.at, name, arguments), is_integer });
        };
        let term = match (name, &arguments[..]) {
            _ if arguments.len() != wanted => {
                return Err(Problem::new(format!("`{name}` takes {wanted} arguments")));
            }
            ("Mod", [a, b]) => self.rounding().remainder(a.clone(), b.clone())?,
            ("Fract", [a, b]) => self.quotient(a.clone(), b.clone(), is_integer)?,
            ("Pow", [_, power])
                if is_integer && self.truncates && !self.rounding().is_natural(power) =>
            {
                self.rounding().towards_zero(fill(self.at, template, &arguments))?
            }
            _ => fill(self.at, template, &arguments),
        };
        Ok(Typed { term, is_integer })
    }
}
