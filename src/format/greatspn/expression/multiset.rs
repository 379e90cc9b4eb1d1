//! Colours, sets of colours and multisets.

use super::cursor::Parser;
use super::lexer::Token;
use crate::net::error::Problem;
use crate::net::formula::{ColourOp, Term};

impl Parser<'_> {
    /// A variable, a colour or a component of a filtered tuple, and the steps after it.
    pub fn colour(&mut self) -> Result<Term, Problem> {
        let at = self.at;
        let colour = if self.eat("@") {
            let class = match self.peek() {
                Token::Word(class) if class != "in" => vec![Term::name(at, self.word(class)?)],
                _ => Vec::new(),
            };
            let index = match (self.peek(), self.ahead(1), self.ahead(2)) {
                (Token::Sign("["), Token::Number { value, .. }, Token::Sign("]")) => {
                    self.next += 3;
                    value as usize
                }
                _ => 0,
            };
            Term::colour(at, ColourOp::Component(index), class)
        } else {
            Term::name(at, self.word("a variable or a colour")?)
        };
        self.at_same_depth(|parser| parser.steps(colour))
    }

    pub fn steps(&mut self, mut colour: Term) -> Result<Term, Problem> {
        while let Some((_, by)) =
            [("++", 1), ("--", -1)].into_iter().find(|(sign, _)| self.eat(sign))
        {
            self.descend()?;
            colour = Term::colour(self.at, ColourOp::Step(by), vec![colour]);
        }
        Ok(colour)
    }

    pub fn colour_set(&mut self) -> Result<Term, Problem> {
        if self.eat("All") {
            return Ok(Term::colour(self.at, ColourOp::All, Vec::new()));
        }
        if !self.eat("Subclass") {
            return self.colour();
        }
        self.expect("[")?;
        let colour = self.colour()?;
        self.expect("]").map(|()| Term::colour(self.at, ColourOp::SubclassOf, vec![colour]))
    }

    /// Operands with `+` and `-` between them, from left to right.
    fn combination(
        &mut self,
        plus: ColourOp,
        operand: fn(&mut Self) -> Result<Term, Problem>,
    ) -> Result<Term, Problem> {
        let at = self.at;
        let joined = |mut terms: Vec<Term>| match terms.len() {
            1 => terms.remove(0),
            _ => Term::colour(at, plus, terms),
        };
        self.nested(|parser| {
            let mut terms = vec![operand(parser)?];
            loop {
                if parser.eat("+") {
                    terms.push(operand(parser)?);
                } else if parser.eat("-") {
                    parser.descend()?;
                    let sides = vec![joined(terms), operand(parser)?];
                    terms = vec![Term::colour(at, ColourOp::Difference, sides)];
                } else {
                    return Ok(joined(terms));
                }
            }
        })
    }

    pub fn multiset(&mut self) -> Result<Term, Problem> {
        self.combination(ColourOp::Sum, Self::multiset_term)
    }

    /// Whether the round bracket that comes next holds a multiset, and not a count.
    fn opens_multiset(&self) -> bool {
        let (mut round, mut square) = (0, 0);
        for &token in &self.tokens[self.next..] {
            match token {
                Token::Sign("(") => round += 1,
                Token::Sign(")") => round -= 1,
                Token::Sign("[") => square += 1,
                Token::Sign("]") => square -= 1,
                Token::Sign("<") if square == 0 => return true,
                Token::Word(name) if square == 0 && (self.symbols.is_multiset)(name) => {
                    return true;
                }
                _ => {}
            }
            if round == 0 {
                break;
            }
        }
        false
    }

    /// `count [condition] <a, b> [filter]`, or a multiset with a name or in brackets.
    fn multiset_term(&mut self) -> Result<Term, Problem> {
        let (at, is_multiset) = (self.at, self.symbols.is_multiset);
        let (term, length) = match (self.peek(), self.ahead(1)) {
            (Token::Sign("("), _) if self.opens_multiset() => {
                self.next += 1;
                let inner = self.multiset()?;
                return self.expect(")").map(|()| inner);
            }
            (Token::Sign("#"), Token::Word(name)) if is_multiset(name) => {
                (Term::tokens(at, name), 2)
            }
            (Token::Word(name), _) if is_multiset(name) => (Term::name(at, name), 1),
            _ => return self.tuples(),
        };
        self.next += length;
        Ok(term)
    }

    fn tuples(&mut self) -> Result<Term, Problem> {
        let at = self.at;
        let count = (!self.is_at("<") && !self.is_at("[")).then(|| self.sum()).transpose()?;
        let condition = self.predicate()?;
        if !self.eat("<") {
            return Err(self.expected("a tuple such as `<x>`, since the place has colours"));
        }
        let mut components = Vec::new();
        while components.is_empty() || self.eat(",") {
            components.push(self.combination(ColourOp::Union, Self::colour_set)?);
        }
        self.expect(">")?;
        let mut term = Term::colour(at, ColourOp::Tuple, components);
        if let Some(filter) = self.predicate()? {
            term = Term::colour(at, ColourOp::Filter, vec![term, filter]);
        }
        for (op, factor) in
            [(ColourOp::Scale, count.map(|x| x.term)), (ColourOp::Condition, condition)]
        {
            if let Some(factor) = factor {
                term = Term::colour(at, op, vec![factor, term]);
            }
        }
        Ok(term)
    }

    fn predicate(&mut self) -> Result<Option<Term>, Problem> {
        if !self.eat("[") {
            return Ok(None);
        }
        let condition = self.expression()?.term;
        self.expect("]").map(|()| Some(condition))
    }
}
