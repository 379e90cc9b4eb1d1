//! JSON values that remember where they stand in the text.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::net::error::Problem;
use crate::net::formula::{Term, TermKind, parse};
use crate::net::names::{listing, suggestion};

/// A value that is parsed one level at a time, so that a huge net never exists as a tree.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    text: &'a str,
    /// The byte of the whole text at which this value starts.
    pub at: usize,
}

/// The members of an object in order, repeated keys included.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl<'a> Value<'a> {
    pub fn root(text: &'a str) -> Self {
        let trimmed = text.trim_start();
        Self { text: trimmed, at: text.len() - trimmed.len() }
    }

    pub fn problem(self, cause: impl Into<String>) -> Problem {
        Problem::at(self.at, cause)
    }

    fn part(self, raw: &'a RawValue) -> Self {
        let text = raw.get();
        Self { text, at: self.at + (text.as_ptr().addr() - self.text.as_ptr().addr()) }
    }

    fn expected(self, what: &str) -> Problem {
        let found = match self.text.as_bytes().first() {
            Some(b'{') => "an object".into(),
            Some(b'[') => "a list".into(),
            _ => format!(
                "`{}`",
                self.text.chars().take(30).take_while(|&c| c != '\n').collect::<String>()
            ),
        };
        self.problem(format!("expected {what}, found {found}"))
    }

    /// Parses the value, which must start with `first`.
    fn parse<T: Deserialize<'a>>(self, first: char, what: &str) -> Result<T, Problem> {
        if !self.text.starts_with(first) {
            return Err(self.expected(what));
        }
        serde_json::from_str(self.text).map_err(|error| {
            let lines = self.text.split_inclusive('\n').take(error.line().saturating_sub(1));
            let at =
                self.at + lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            Problem::at(at, format!("this is not valid JSON: {cause}"))
        })
    }

    pub fn items(self) -> Result<impl Iterator<Item = Self>, Problem> {
        let items: Vec<&RawValue> = self.parse('[', "a list")?;
        Ok(items.into_iter().map(move |raw| self.part(raw)))
    }

    pub fn members(self) -> Result<impl Iterator<Item = (Self, Self)>, Problem> {
        let Members(members) = self.parse('{', "an object")?;
        Ok(members.into_iter().map(move |(key, value)| (self.part(key), self.part(value))))
    }

    /// The values of an object's `keys`. `null` counts as absent, and any other key is refused.
    pub fn fields<const N: usize>(self, keys: [&str; N]) -> Result<[Option<Self>; N], Problem> {
        let mut values = [None; N];
        for (key, value) in self.members()? {
            let name = key.string()?;
            let Some(known) = keys.iter().position(|known| *known == name) else {
                let hint = Some(suggestion(&name, keys)).filter(|hint| !hint.is_empty());
                let hint = hint.unwrap_or_else(|| format!("; the keys here are {}", listing(keys)));
                return Err(key.problem(format!("unknown key `{name}`{hint}")));
            };
            if values[known].replace(value).is_some() {
                return Err(key.problem(format!("`{name}` is given twice")));
            }
        }
        Ok(values.map(|value| value.filter(|value| value.text != "null")))
    }

    /// One member of an object, whatever the others are.
    pub fn field(self, key: &str) -> Option<Self> {
        let mut members = self.members().ok()?;
        members
            .find(|(name, _)| name.string().is_ok_and(|name| name == key))
            .map(|(_, value)| value)
    }

    pub fn require(self, key: &str, value: Option<Self>) -> Result<Self, Problem> {
        value.ok_or_else(|| self.problem(format!("the key `{key}` is missing")))
    }

    pub fn string(self) -> Result<Cow<'a, str>, Problem> {
        match self.text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => Ok(plain.into()),
            _ => self.parse('"', "a string").map(Cow::Owned),
        }
    }

    pub fn is_string(self, text: &str) -> bool {
        self.text.starts_with('"') && self.string().is_ok_and(|string| string == text)
    }

    /// Evaluates a number, or a string that holds an expression.
    pub fn evaluate<T>(self, with: impl FnOnce(&Term) -> Result<T, Problem>) -> Result<T, Problem> {
        if !self.text.starts_with('"') {
            let number = match self.text {
                "true" => 1.0,
                "false" => 0.0,
                text => text.parse().map_err(|_| self.expected("a number or an expression"))?,
            };
            return with(&Term { at: self.at, kind: TermKind::Number(number) })
                .map_err(|x| x.or_at(self.at));
        }
        let text = self.string()?;
        parse(&text).and_then(|term| with(&term)).map_err(|problem| {
            // Escapes shift the bytes of a string, so then the string as a whole is pointed at.
            let within = problem.at.filter(|_| matches!(text, Cow::Borrowed(_)));
            Problem::at(within.map_or(self.at, |at| self.at + 1 + at), problem.cause)
        })
    }
}
