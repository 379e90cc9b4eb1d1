//! Text to [`Term`], by recursive descent. The `.ppn` reader builds its statements on this parser.

use logos::Logos;

use super::{Argument, Family, Index, Reference, Term, TermKind, Token};
use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::names::{listing, suggestion};

/// Deeper expressions are refused, since each level costs stack here and in every later pass.
pub(crate) const MAX_DEPTH: usize = 200;

pub(super) const AGGREGATES: [&str; 5] = ["sum", "min", "max", "any", "all"];

const COMPARISONS: [(&str, Binary); 6] = [
    ("<", Binary::Less),
    ("<=", Binary::AtMost),
    ("==", Binary::Equal),
    ("!=", Binary::Unequal),
    (">=", Binary::AtLeast),
    (">", Binary::Greater),
];
const PRODUCTS: [(&str, Binary); 3] =
    [("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Remainder)];

/// Parses a text that is one expression.
pub(crate) fn parse(text: &str) -> Result<Term, Problem> {
    let mut parser = Parser::new(text, 1);
    let term = parser.term()?;
    match parser.token() {
        Some(Token::End) => Ok(term),
        _ => Err(parser.expected("an operator or the end of the expression")),
    }
}

/// A name in quotes, as [`Parser::name`] reads it.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('\\', r"\\").replace('"', "\\\""))
}

/// A cursor over the tokens of a text.
#[derive(Clone)]
pub(crate) struct Parser<'a> {
    lexer: logos::Lexer<'a, Token>,
    /// `None` at a character that starts no token.
    token: Option<Token>,
    /// Brackets now open. Inside them a line break means nothing.
    open: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, open: usize) -> Self {
        let mut parser = Self { lexer: Token::lexer(text), token: None, open, depth: 0 };
        parser.advance();
        parser
    }

    pub fn token(&self) -> Option<Token> {
        self.token
    }

    pub fn text(&self) -> &'a str {
        self.lexer.slice()
    }

    pub fn at(&self) -> usize {
        self.lexer.span().start
    }

    /// The text from a byte up to the next token.
    pub fn since(&self, start: usize) -> &'a str {
        self.lexer.source()[start..self.at()].trim()
    }

    /// Steps over a sign that may be several tokens here, such as `++`, if it comes next.
    pub fn eat_sign(&mut self, sign: &str) -> bool {
        let (found, end) = (self.is_at(sign), self.at() + sign.len());
        while found && self.at() < end {
            self.advance();
        }
        found
    }

    pub fn is_at(&self, sign: &str) -> bool {
        self.lexer.source()[self.at()..].starts_with(sign)
    }

    pub fn advance(&mut self) {
        self.token = self.lexer.next().map_or(Some(Token::End), Result::ok);
        if self.open > 0 {
            self.skip_newlines();
        }
    }

    /// Steps over all that follows the next token up to `end`, and returns it.
    pub fn skip_past(&mut self, end: char) -> Result<&'a str, Problem> {
        let (skipped, _) = self
            .lexer
            .remainder()
            .split_once(end)
            .ok_or_else(|| Problem::at(self.at(), format!("no `{end}` follows this")))?;
        self.lexer.bump(skipped.len() + end.len_utf8());
        self.advance();
        Ok(skipped)
    }

    pub fn skip_newlines(&mut self) {
        while self.token == Some(Token::Newline) {
            self.token = self.lexer.next().map_or(Some(Token::End), Result::ok);
        }
    }

    /// Steps over empty lines and statements.
    pub fn skip_blank(&mut self) {
        self.skip_newlines();
        while self.eat_joining(";") {}
    }

    pub fn end_of_line(&mut self) -> Result<(), Problem> {
        let ends = matches!(self.token, Some(Token::Newline | Token::End));
        if !ends && !matches!(self.text(), ";" | "}") {
            return Err(self.expected("the end of the line"));
        }
        self.skip_blank();
        Ok(())
    }

    /// Takes one of the words that may come here.
    pub fn keyword(&mut self, known: &[&'static str]) -> Result<&'static str, Problem> {
        known.iter().copied().find(|word| self.eat(word)).ok_or_else(|| match self.text() {
            "#" => self.expected_one_of(known, "; a comment starts with `//`"),
            found => self.expected_one_of(known, &suggestion(found, known.iter().copied())),
        })
    }

    pub fn expected_one_of(&self, known: &[&str], hint: &str) -> Problem {
        let problem = self.expected(&format!("one of {}", listing(known.iter().copied())));
        Problem { cause: problem.cause + hint, ..problem }
    }

    /// Steps over `text`, a sign or a keyword, if it comes next.
    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.token.is_some() && self.text() == text;
        if found {
            self.advance();
        }
        found
    }

    /// Like [`Self::eat`], for a sign after which the line may break.
    pub fn eat_joining(&mut self, text: &str) -> bool {
        let found = self.eat(text);
        if found {
            self.skip_newlines();
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<(), Problem> {
        if self.eat_joining(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn expected(&self, what: &str) -> Problem {
        let text: String = self.text().chars().take(40).collect();
        let found = match (self.token, text.as_str()) {
            (Some(Token::End), _) => "the end".into(),
            (Some(Token::Newline), _) => "the end of the line".into(),
            (Some(_), "=") if !what.starts_with("a number") && !what.starts_with("`(`") => {
                "`=` (a comparison is written `==`)".into()
            }
            (Some(_), "and") => "`and` (write `&&`)".into(),
            (Some(_), "or") => "`or` (write `||`)".into(),
            (Some(_), "capacity") => {
                "`capacity` (give the transitions that fill it `inhibit Place count N`)".into()
            }
            (_, "&" | "|") => format!("`{text}` (write `{text}{text}`)"),
            (None, _) if text.starts_with('"') => "a quotation mark that is never closed".into(),
            (None, _) if text.starts_with("/*") => "a comment that is never closed".into(),
            _ => format!("`{}`", text.escape_debug()),
        };
        Problem::at(self.at(), format!("expected {what}, found {found}"))
    }

    pub fn name(&mut self, what: &str) -> Result<String, Problem> {
        let text = self.text();
        let name = match self.token {
            Some(Token::Word) => text.into(),
            Some(Token::Quoted) => {
                let parts = text[1..text.len() - 1].split(r"\\");
                parts.map(|part| part.replace("\\\"", "\"")).collect::<Vec<_>>().join(r"\")
            }
            _ => return Err(self.expected(what)),
        };
        self.advance();
        Ok(name)
    }

    /// Parses what stands between two brackets, the first of which comes next.
    pub fn bracketed<T>(
        &mut self,
        close: &str,
        inside: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        self.open += 1;
        self.advance();
        let value = inside(self)?;
        self.open -= 1;
        if self.eat(close) { Ok(value) } else { Err(self.expected(&format!("`{close}`"))) }
    }

    /// One item or more, with commas between them.
    pub fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let mut items = vec![item(self)?];
        while self.eat_joining(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn reference(&mut self, what: &str) -> Result<Reference, Problem> {
        let at = self.at();
        let name = self.name(what)?;
        let family = match self.text() {
            "[" => self.bracketed("]", Self::family)?,
            _ => Family::default(),
        };
        Ok(Reference { at, name, family })
    }

    fn family(&mut self) -> Result<Family, Problem> {
        let indices = self.list(|parser| {
            if !parser.word_then("in") {
                return parser.term().map(Index::Value);
            }
            let name = parser.name("an index")?;
            parser.advance();
            let low = parser.term()?;
            if let Some(set) = low.bare_name().filter(|_| parser.text() != "..") {
                return Ok(Index::Set(name, Reference::plain(low.at, set)));
            }
            parser.expect("..")?;
            Ok(Index::Range(name, low, parser.term()?))
        })?;
        let condition = if self.eat("if") { Some(Box::new(self.term()?)) } else { None };
        Ok(Family { indices, condition })
    }

    /// Whether a word comes next, and `text` after it.
    fn word_then(&self, text: &str) -> bool {
        self.token == Some(Token::Word) && {
            let mut ahead = self.clone();
            ahead.advance();
            ahead.text() == text
        }
    }

    pub fn term(&mut self) -> Result<Term, Problem> {
        self.chain("||", Binary::Or, |parser| parser.chain("&&", Binary::And, Self::comparison))
    }

    fn chain(
        &mut self,
        sign: &str,
        op: Binary,
        operand: fn(&mut Self) -> Result<Term, Problem>,
    ) -> Result<Term, Problem> {
        let first = operand(self)?;
        let mut terms = Vec::new();
        loop {
            let at = self.at();
            if self.eat_joining(sign) {
                terms.push(operand(self)?);
            } else if op == Binary::Add && self.eat_joining("-") {
                let kind = TermKind::Unary(Unary::Negate, Box::new(operand(self)?));
                terms.push(Term { at, kind });
            } else if terms.is_empty() {
                return Ok(first);
            } else {
                let at = first.at;
                terms.insert(0, first);
                return Ok(Term { at, kind: TermKind::Chain(op, terms) });
            }
        }
    }

    fn operator(&mut self, among: &[(&str, Binary)]) -> Option<Binary> {
        among.iter().find(|(sign, _)| self.eat_joining(sign)).map(|&(_, op)| op)
    }

    fn comparison(&mut self) -> Result<Term, Problem> {
        let left = self.chain("+", Binary::Add, Self::product)?;
        let Some(op) = self.operator(&COMPARISONS) else { return Ok(left) };
        let right = self.chain("+", Binary::Add, Self::product)?;
        let at = self.at();
        match self.operator(&COMPARISONS) {
            Some(_) => Err(Problem::at(at, "comparisons do not chain; write `a < b && b < c`")),
            None => Ok(Term::binary(op, left, right)),
        }
    }

    fn product(&mut self) -> Result<Term, Problem> {
        let depth = self.depth;
        let mut left = self.unary()?;
        while let Some(op) = self.operator(&PRODUCTS) {
            self.depth += 1;
            left = Term::binary(op, left, self.unary()?);
        }
        self.depth = depth;
        Ok(left)
    }

    fn unary(&mut self) -> Result<Term, Problem> {
        let at = self.at();
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Problem::at(
                at,
                format!("an expression may nest {MAX_DEPTH} deep at most"),
            ));
        }
        let term = if self.eat("-") {
            Term { at, kind: TermKind::Unary(Unary::Negate, Box::new(self.unary()?)) }
        } else if self.eat("!") {
            Term { at, kind: TermKind::Unary(Unary::Not, Box::new(self.unary()?)) }
        } else {
            let base = self.atom()?;
            if self.eat_joining("^") {
                Term::binary(Binary::Power, base, self.unary()?)
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(term)
    }

    fn atom(&mut self) -> Result<Term, Problem> {
        let at = self.at();
        let kind = match (self.token, self.text()) {
            (Some(Token::Number), text) => {
                let number = text.parse().ok().filter(|number: &f64| number.is_finite());
                self.advance();
                TermKind::Number(number.ok_or(Problem::at(at, "this number is too large"))?)
            }
            (_, "(") => return self.bracketed(")", Self::term),
            (_, "#") => {
                self.advance();
                TermKind::Tokens(self.reference("the name of a place after `#`")?)
            }
            _ if self.word_then("(") => {
                let name = self.name("a function")?;
                self.bracketed(")", |parser| parser.call(name))?
            }
            _ => TermKind::Name(self.reference("a number, a name or `(`")?),
        };
        Ok(Term { at, kind })
    }

    fn call(&mut self, name: String) -> Result<TermKind, Problem> {
        if AGGREGATES.contains(&name.as_str()) && self.word_then("in") {
            let family = self.family()?;
            self.expect(":")?;
            return Ok(TermKind::Aggregate(name, Box::new((family, self.term()?))));
        }
        if self.text() == ")" {
            return Ok(TermKind::Call(name, Vec::new()));
        }
        let arguments = self.list(|parser| {
            if parser.word_then("=") {
                let name = parser.name("a parameter")?;
                parser.advance();
                return Ok(Argument::Named(name, parser.term()?));
            }
            let term = parser.term()?;
            match parser.eat(":") {
                true => Ok(Argument::Pair(term, parser.term()?)),
                false => Ok(Argument::Plain(term)),
            }
        })?;
        Ok(TermKind::Call(name, arguments))
    }
}
