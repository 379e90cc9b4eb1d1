//! TINA's `.net` files, with lines such as `tr t [2,6] a b*2 -> c` and `pl a (1)`.

use super::net::{Interval, TimeNet, priorities};
use super::words::{count, lines, take_name};
use crate::format::reader::{Reader, Refusal};
use crate::net::draft::Draft;
use crate::net::error::Problem;

/// Our own language also starts with `net`, but does not go on so.
pub(in crate::format) fn is_net(text: &str) -> bool {
    let mut keywords = lines(text).map(|(_, line)| line.split_whitespace().next());
    let first = keywords.next().flatten();
    let first = if first == Some("net") { keywords.next().flatten() } else { first };
    matches!(first, Some("tr" | "pl" | "lb" | "nt"))
}

pub(in crate::format) fn read_net(text: &str, reader: &Reader) -> Result<Draft, Refusal> {
    let mut net = TimeNet::default();
    for (at, line) in lines(text) {
        Line { at, rest: line }.read(&mut net).map_err(|problem| problem.or_at(at))?;
    }
    net.into_draft(reader)
}

struct Line<'a> {
    at: usize,
    rest: &'a str,
}

impl<'a> Line<'a> {
    fn name(&mut self) -> Result<String, Problem> {
        take_name(&mut self.rest, |c| !c.is_alphanumeric() && c != '_' && c != '\'')
    }

    fn eat(&mut self, sign: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(sign);
        after.map(|after| self.rest = after).is_some()
    }

    /// All up to one of some signs, which is passed too.
    fn until(&mut self, ends: &[char]) -> Result<&'a str, Problem> {
        let found = self.rest.split_once(ends);
        let (text, after) = found.ok_or_else(|| Problem::new(format!("expected `{}`", ends[0])))?;
        self.rest = after;
        Ok(text)
    }

    fn read(mut self, net: &mut TimeNet) -> Result<(), Problem> {
        let (at, keyword) = (self.at, self.name()?);
        match keyword.as_str() {
            "net" => net.name = Some(self.name()?),
            "tr" | "pl" => {
                let name = self.name()?;
                if self.eat(":") {
                    self.name()?;
                }
                if keyword == "tr" {
                    let t = net.transitions.named(at, &name);
                    self.intervals(&mut net.transitions.all[t as usize].interval)?;
                    return self.arcs(net, |net, name, is_before| {
                        ((net.places.named(at, name), t), is_before)
                    });
                }
                let place = net.places.named(at, &name);
                if self.eat("(") {
                    net.places.all[place as usize].tokens = count(at, self.until(&[')'])?.trim())?;
                }
                self.arcs(net, |net, name, is_before| {
                    ((place, net.transitions.named(at, name)), !is_before)
                })?;
            }
            "pr" => return Err(priorities(at)),
            "lb" | "nt" => {}
            other => {
                return Err(Problem::new(format!("expected `tr`, `pl` or `net`, found `{other}`")));
            }
        }
        Ok(())
    }

    /// A transition that is given several intervals has their intersection.
    fn intervals(&mut self, known: &mut Option<Interval>) -> Result<(), Problem> {
        while self.eat("[") || self.eat("]") {
            let new = Interval::parse(self.at, self.until(&[','])?, self.until(&[']', '['])?)?;
            let Interval { earliest, latest } = known.unwrap_or(Interval::ANY);
            *known = Some(Interval {
                earliest: earliest.max(new.earliest),
                latest: latest.min(new.latest),
            });
        }
        Ok(())
    }

    /// Nodes before and after `->`. `ends` gives the arc to one of them, and whether it is an input.
    fn arcs(
        &mut self,
        net: &mut TimeNet,
        ends: impl Fn(&mut TimeNet, &str, bool) -> ((u32, u32), bool),
    ) -> Result<(), Problem> {
        let mut is_before = true;
        loop {
            is_before &= !self.eat("->");
            if self.rest.trim().is_empty() {
                return Ok(());
            }
            let (arc, is_input) = ends(net, &self.name()?, is_before);
            let sign = ["*", "?-", "?", "!"].into_iter().find(|sign| self.eat(sign));
            let weight = match sign {
                Some("!") => "!".into(),
                Some(sign) => format!("{sign}{}", self.name()?),
                None => "1".into(),
            };
            net.add_arc(self.at, arc, is_input, &weight)?;
        }
    }
}
