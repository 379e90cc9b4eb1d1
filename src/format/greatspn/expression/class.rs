//! The definition of a colour class, such as `circular {a, b} is Low + c{1..N} is High`.

use super::cursor::Parser;
use super::lexer::Token;
use crate::format::colour::{Class, ClassKind, ColouredNet, Meaning};
use crate::net::delay::whole;
use crate::net::error::Problem;
use crate::net::formula::Scope;
use crate::net::model::Model;

const KEYWORDS: [&str; 5] = ["circular", "ordered", "unordered", "enum", "agent"];

impl Parser<'_> {
    /// `model` has the parameters.
    pub fn class(
        &mut self,
        name: &str,
        net: &mut ColouredNet,
        model: &Model,
    ) -> Result<(), Problem> {
        let mut wraps = false;
        while let Some(keyword) = KEYWORDS.into_iter().find(|keyword| self.eat(keyword)) {
            wraps |= matches!(keyword, "circular" | "ordered");
        }
        let (mut class, mut subclasses) =
            (Class::new(name, ClassKind::Enumeration, wraps), Vec::new());
        loop {
            let first = class.size() as u32;
            self.colours(&mut class, net, model)?;
            if self.eat("is") {
                subclasses.push((self.word("the name of a subclass")?, first..class.size() as u32));
            }
            if !self.eat("+") {
                break;
            }
        }
        self.finish(())?;
        let declarations = &mut net.declarations;
        let class = declarations.add_class(class)?;
        declarations.declare(name, Meaning::Domain(vec![class]))?;
        (subclasses.into_iter())
            .try_for_each(|(name, range)| declarations.add_subclass(name, class, range.collect()))
    }

    /// `{a, b}` or `c{1..N}`
    fn colours(
        &mut self,
        class: &mut Class,
        net: &mut ColouredNet,
        model: &Model,
    ) -> Result<(), Problem> {
        let prefix =
            if self.is_at("{") { "" } else { self.word("colours such as `{a, b}` or `c{1..3}`")? };
        self.expect("{")?;
        if prefix.is_empty() && self.ahead(1) != Token::Sign("..") {
            class.add(self.word("the name of a colour")?)?;
            while self.eat(",") {
                class.add(self.word("the name of a colour")?)?;
            }
            return self.expect("}");
        }
        let mut end = |closing: &str| {
            let value = Scope::new(model).number(&self.sum()?.term)?;
            self.expect(closing)?;
            whole("the end of a range", value, 0.0, 1e15).map_err(Problem::new)
        };
        let (first, last) = (end("..")?, end("}")?);
        net.declarations.reserve_colours(last - first + 1.0)?;
        (first as u64..=last as u64)
            .try_for_each(|number| class.add(&format!("{prefix}{number}")).map(drop))
    }
}
