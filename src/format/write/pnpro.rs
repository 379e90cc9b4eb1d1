//! GreatSPN projects.

use hashbrown::HashSet;

use super::pnpro_expression::{Spelling, number, rate};
use super::syntax::{arcs, delay, is_identifier};
use super::xml::{centres, escape_xml};
use crate::net::expr::{Binary, Expr};
use crate::net::measure::Statistic;
use crate::net::model::{ArcKind, Model, RaceTerms, UNLIMITED};
use crate::net::names::listing;
use crate::net::timing::Timing;
use crate::net::{Delay, Firing};

struct Writer<'a> {
    model: &'a Model,
    /// Of the places and then the transitions, which share one space of identifiers there.
    names: Vec<String>,
    /// Those of the immediate transitions, ascending. GreatSPN's start at 1.
    priorities: Vec<i32>,
}

pub(super) fn write(model: &Model, notices: &mut Vec<String>) -> Result<String, String> {
    if model.firing == Firing::Hold {
        return Err("PNPRO cannot hold the `hold` firing rule; `--firing race` reads the net under GreatSPN's rule, which is another model".into());
    }
    if model.stop.is_some() {
        return Err("PNPRO cannot hold `stop when`".into());
    }
    if model.reads_clock() {
        return Err("PNPRO cannot hold `time` or a `schedule`".into());
    }
    let immediate = model.transition_numbers().filter(|&t| model.timing(t).is_immediate());
    let mut priorities: Vec<i32> = immediate.map(|t| model.transition(t).priority).collect();
    priorities.sort_unstable();
    priorities.dedup();
    let writer = Writer { model, names: identifiers(model, notices), priorities };

    let (nodes, edges) = writer.nodes_and_edges()?;
    let formulas = writer.formulas(notices);
    notices.extend(
        model
            .transitions
            .iter()
            .any(|x| x.risk.is_some())
            .then(|| "`risk` is left out; it changes no result".into()),
    );
    let name = escape_xml(model.name.as_deref().unwrap_or("net"));
    Ok(format!(
        r#"<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<project name="{name}" version="121">
  <gspn name="{name}">
    <nodes>
{nodes}    </nodes>
    <edges>
{edges}    </edges>
  </gspn>
  <measures gspn-name="{name}" name="Measures" simplified-UI="false">
    <assignments/>
    <greatspn/>
    <formulas>
      <formula comment="All the basic Petri net measures" language="ALL"/>
{formulas}    </formulas>
  </measures>
</project>
"#
    ))
}

fn identifiers(model: &Model, notices: &mut Vec<String>) -> Vec<String> {
    let all = || model.place_names.iter().chain(model.transition_names.iter());
    let (reserved, mut taken): (HashSet<&str>, HashSet<String>) = (all().collect(), HashSet::new());
    let mut renamed = Vec::new();
    let identifier = |name| {
        if is_identifier(name) && taken.insert(String::from(name)) {
            return String::from(name);
        }
        renamed.push(name);
        let words: Vec<&str> = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let stem = Some(words.join("_"))
            .filter(|stem| is_identifier(stem))
            .unwrap_or_else(|| format!("n_{}", words.join("_")));
        let mut candidates = [stem.clone()]
            .into_iter()
            .chain((taken.len()..).map(|serial| format!("{stem}_{serial}")));
        candidates
            .find(|x| !reserved.contains(x.as_str()) && taken.insert(x.clone()))
            .unwrap_or_default()
    };
    let names = all().map(identifier).collect();
    notices.extend((!renamed.is_empty()).then(|| {
        format!("GreatSPN needs plain, distinct names, so {} are spelt otherwise", listing(renamed))
    }));
    names
}

fn density(written: &Delay) -> Option<String> {
    let mixture = |parts: Vec<(Delay, f64)>| {
        let total: f64 = parts.iter().map(|part| part.1).sum();
        let terms = parts.iter().map(|(part, weight)| {
            Some(format!(
                "{} * {}",
                number(weight / total),
                density(part).filter(|x| !x.contains(" + "))?
            ))
        });
        Some(terms.collect::<Option<Vec<_>>>()?.join(" + "))
    };
    let call = |name: &str, a: f64, b: f64| Some(format!("{name}[{}, {}]", number(a), number(b)));
    match *written {
        Delay::Constant(length) => Some(format!("I[{}]", number(length))),
        Delay::Uniform { min, max } => call("Uniform", min, max),
        Delay::Triangular { min, mode, max } if mode == min.midpoint(max) => {
            call("Triangular", min, max)
        }
        Delay::Exponential { mean } => call("Erlang", rate(mean), 1.0),
        Delay::Erlang { k, mean } => call("Erlang", f64::from(k) / mean, k.into()),
        Delay::Gamma { shape, scale } if shape.fract() == 0.0 => call("Erlang", 1.0 / scale, shape),
        Delay::Pareto { shape, scale } => call("Pareto", scale, shape),
        Delay::Capped { ref delay, at } if let Delay::Exponential { mean } = **delay => {
            call("TruncatedExp", rate(mean), at)
        }
        Delay::Discrete(ref outcomes) => mixture(
            outcomes.iter().map(|&(value, weight)| (Delay::Constant(value), weight)).collect(),
        ),
        Delay::Histogram(ref bins) => mixture(
            bins.windows(2)
                .map(|bin| (Delay::Uniform { min: bin[0].0, max: bin[1].0 }, bin[1].1))
                .collect(),
        ),
        Delay::Mixture(ref parts) => mixture(parts.clone()),
        _ => None,
    }
}

impl Writer<'_> {
    fn spelling(&self) -> Spelling<'_> {
        Spelling { places: &self.names }
    }

    /// An error lists the transitions that PNPRO cannot hold.
    fn nodes_and_edges(&self) -> Result<(String, String), String> {
        let model = self.model;
        let centres = centres(model);
        let position = |node: usize| {
            // The editor takes the corner of a node, in units of ten pixels.
            let half = if node < model.tokens.len() { 1.0 } else { 0.45 };
            let (x, y) = (centres[node][0] / 10.0 - half, centres[node][1] / 10.0 - 1.0);
            format!(r#"name="{}" x="{x:.2}" y="{y:.2}""#, self.names[node])
        };
        let mut nodes: String = model
            .tokens
            .iter()
            .enumerate()
            .map(|(place, tokens)| {
                format!("      <place {} marking=\"{tokens}\"/>\n", position(place))
            })
            .collect();
        let (mut edges, mut refused) = (String::new(), Vec::new());
        for t in model.transition_numbers() {
            match self.attributes(t).and_then(|attributes| Ok((attributes, self.arcs(t)?))) {
                Ok((attributes, arcs)) => {
                    nodes += &format!(
                        "      <transition {}{attributes}/>\n",
                        position(model.tokens.len() + t as usize)
                    );
                    edges += &arcs;
                }
                Err(what) => refused
                    .push(format!("\n  transition `{}`: {what}", model.transition_names.get(t))),
            }
        }
        if !refused.is_empty() {
            let more = refused
                .len()
                .checked_sub(21)
                .map_or(String::new(), |more| format!("\n  and {} more", more + 1));
            return Err(format!(
                "PNPRO cannot hold:{}{more}",
                refused[..refused.len().min(20)].concat()
            ));
        }
        Ok((nodes, edges))
    }

    /// The measures that GreatSPN has a form for.
    fn formulas(&self, notices: &mut Vec<String>) -> String {
        let (mut formulas, mut lost) = (String::new(), Vec::new());
        for measure in &self.model.measures {
            match self.measure(&measure.formula) {
                Some(text) => {
                    let (comment, text) = (escape_xml(&measure.name), escape_xml(&text));
                    formulas += &format!(
                        "      <formula comment=\"{comment}\" expr=\"{text}\" language=\"PERFORMANCE_INDEX\"/>\n"
                    );
                }
                None => lost.push(measure.name.as_str()),
            }
        }
        notices.extend((!lost.is_empty()).then(|| {
            format!("GreatSPN has no form for the measures {}, which are left out", listing(lost))
        }));
        formulas
    }

    fn attributes(&self, t: u32) -> Result<String, String> {
        let (transition, timing) = (self.model.transition(t), self.model.timing(t));
        let weight = Expr::binary(
            Binary::Multiply,
            transition.weight.clone(),
            Expr::Number(self.model.input_weight(t)),
        );
        let weight = if self.model.input_weight(t) == 1.0 { &transition.weight } else { &weight };
        let servers = if transition.servers == UNLIMITED {
            "Infinite".into()
        } else {
            transition.servers.to_string()
        };
        let mut all = match timing {
            _ if transition.race() != RaceTerms::default() => {
                return Err("`memory`, `drop`, `first` or `stop`".into());
            }
            _ if timing.is_immediate() => {
                let rank =
                    1 + self.priorities.partition_point(|&lower| lower < transition.priority);
                vec![
                    ("type", "IMM".into()),
                    ("weight", self.spelling().real(weight)),
                    ("priority", rank.to_string()),
                ]
            }
            Timing::Fixed(Delay::Exponential { mean }) => {
                vec![("type", "EXP".into()), ("delay", number(rate(*mean))), ("nservers", servers)]
            }
            _ if transition.servers > 1 => {
                return Err("several servers for a delay that is not a fixed exponential".into());
            }
            Timing::Varying { form, arguments } if timing.is_exponential() => {
                let value = self.spelling().real(&arguments[0]);
                let rate = if form.parameters == ["rate"] {
                    value
                } else {
                    format!("Fract[1.0, {value}]")
                };
                vec![("type", "EXP".into()), ("delay", rate), ("nservers", servers)]
            }
            Timing::Varying { form, .. } => {
                return Err(format!("a `{}` delay that reads the marking", form.name));
            }
            _ if transition.priority != 0 || weight.constant() != Some(1.0) => {
                return Err("a priority or weight on a timed transition".into());
            }
            Timing::Fixed(fixed) => vec![
                ("type", "GEN".into()),
                ("delay", density(fixed).ok_or_else(|| format!("the delay `{}`", delay(fixed)))?),
            ],
        };
        all.extend(
            transition.guard.as_ref().map(|guard| ("guard", self.spelling().condition(guard))),
        );
        Ok(all.iter().map(|(key, value)| format!(" {key}=\"{}\"", escape_xml(value))).collect())
    }

    fn arcs(&self, t: u32) -> Result<String, String> {
        let transition = &self.names[self.model.tokens.len() + t as usize];
        let edge = |arc: super::syntax::Arc| {
            let place = &self.names[arc.place as usize];
            let (kind, tail, head) = match arc.kind {
                ArcKind::Input => ("INPUT", place, transition),
                ArcKind::Inhibitor => ("INHIBITOR", place, transition),
                ArcKind::Output => ("OUTPUT", transition, place),
                ArcKind::Branch => {
                    return Err(
                        "branch arcs; there a choice is a place with immediate transitions"
                            .to_string(),
                    );
                }
            };
            let count = escape_xml(&self.spelling().integer(&arc.count));
            Ok(format!(
                "      <arc head=\"{head}\" kind=\"{kind}\" mult=\"{count}\" tail=\"{tail}\"/>\n"
            ))
        };
        arcs(self.model, t).into_iter().map(edge).collect()
    }

    /// A sum of probabilities, means and throughputs.
    fn measure(&self, formula: &Expr<Statistic>) -> Option<String> {
        let mut terms = Vec::new();
        formula.for_each_term(1.0, &mut |factor, term| {
            let figure = match term {
                Expr::Number(0.0) => return,
                Expr::Leaf(Statistic::Mean(expr)) if expr.reads_clock() => None,
                Expr::Leaf(Statistic::Mean(expr)) if expr.is_comparison() => {
                    Some(format!("P{{{}}}", self.spelling().condition(expr)))
                }
                Expr::Leaf(Statistic::Mean(expr)) => {
                    Some(format!("E{{{}}}", self.spelling().real(expr)))
                }
                Expr::Leaf(Statistic::Throughput(t)) => {
                    Some(format!("X{{{}}}", self.names[self.model.tokens.len() + *t as usize]))
                }
                _ => None,
            };
            let scale = if factor.abs() == 1.0 {
                String::new()
            } else {
                format!("{} * ", number(factor.abs()))
            };
            terms.push(figure.map(|figure| {
                format!(" {} {scale}{figure}", if factor < 0.0 { '-' } else { '+' })
            }));
        });
        let text = terms.into_iter().collect::<Option<String>>()?;
        Some(text.trim_start_matches([' ', '+']).into()).filter(|text: &String| !text.is_empty())
    }
}
