//! Measures taken apart into probes: figures that an engine accumulates as time goes on.

use std::ops::Range;

use hashbrown::HashMap;

use crate::analysis::influence::Nodes;
use crate::net::expr::{Binary, Expr, MarkingExpr, places_read};
use crate::net::measure::{Measure, Sojourn, SojournFigure, Statistic};

/// A quantity that adds up over time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Total {
    /// The integral of a place's tokens.
    Area(u32),
    /// The tokens that have left a place.
    Departures(u32),
    /// The firings of a transition that have ended.
    Ends(u32),
    /// The integral of a transition's firings under way.
    Busy(u32),
    /// The integral of a watched expression.
    Watched(u32),
}

/// A leaf of a measure's formula.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Probe {
    /// A weighted sum of totals.
    Sum(Vec<(f64, Total)>),
    /// The same, divided by the time that has passed.
    Rate(Vec<(f64, Total)>),
    /// The mean time that a token spends in a place: its area and its departures.
    Wait(u32),
    Final(MarkingExpr),
    /// When a watched condition first held.
    First(u32),
    /// Whether it has.
    Ever(u32),
    /// The greatest lasting value of a watched expression, and when it came.
    Peak(u32),
    PeakTime(u32),
    /// Of the tokens that have left a followed set.
    Sojourn(u32, TokenFigure),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum TokenFigure {
    Mean,
    Quantile(f64),
    /// Of those that meet the set's condition at this position.
    Share(u32),
}

/// Places through which single tokens are followed.
#[derive(Debug, Clone)]
pub(crate) struct FollowedSet {
    pub places: Box<[u32]>,
    /// Comparisons of a sojourn with a length.
    pub conditions: Vec<(Binary, f64)>,
    pub has_quantile: bool,
}

impl Probe {
    /// Whether it is one total divided by another, and not by the time.
    pub fn is_ratio(&self) -> bool {
        matches!(self, Self::Wait(_) | Self::Sojourn(..))
    }

    /// What one more firing or token would add to it in a run of this length. `shortest` is the
    /// net's shortest typical delay.
    pub fn smallest_step(&self, time: f64, shortest: f64) -> f64 {
        let largest = |terms: &[(f64, Total)], per_firing: f64| {
            let step = |&(factor, total): &(f64, Total)| match total {
                Total::Ends(_) => factor.abs() * per_firing,
                _ => factor.abs(),
            };
            terms.iter().map(step).fold(0.0, f64::max)
        };
        match self {
            Self::Sum(terms) => largest(terms, 1.0),
            Self::Rate(terms) => largest(terms, 1.0 / time),
            Self::Final(_) | Self::Ever(_) | Self::Peak(_) => 1.0,
            Self::Sojourn(_, TokenFigure::Share(_)) => 1.0,
            Self::Wait(_) | Self::First(_) | Self::PeakTime(_) | Self::Sojourn(..) => {
                shortest.min(time)
            }
        }
    }

    /// The same for only those parts that change in whole steps: firings, final tokens and
    /// conditions. `counts` chooses among the parts, each of which it gets as the total that it reads.
    pub fn whole_step(&self, time: f64, counts: impl Fn(Total) -> bool) -> f64 {
        let largest = |terms: &[(f64, Total)]| {
            let firings = terms.iter().filter(|x| matches!(x.1, Total::Ends(_)) && counts(x.1));
            firings.map(|(factor, _)| factor.abs()).fold(0.0, f64::max)
        };
        match self {
            Self::Sum(terms) => largest(terms),
            Self::Rate(terms) => largest(terms) / time,
            Self::Final(expr) => {
                let mut step = 0.0f64;
                expr.for_each_term(1.0, &mut |factor, term| {
                    let is_whole = match *term {
                        Expr::Leaf(place) => counts(Total::Area(place)),
                        _ => {
                            term.is_condition(&|_| false)
                                && places_read([term]).into_iter().all(|x| counts(Total::Area(x)))
                        }
                    };
                    step = step.max(if is_whole { factor.abs() } else { 0.0 });
                });
                step
            }
            Self::Ever(watch) => f64::from(counts(Total::Watched(*watch))),
            Self::Wait(_) | Self::First(_) | Self::Sojourn(..) => 0.0,
            Self::Peak(_) | Self::PeakTime(_) => 0.0,
        }
    }
}

/// An expression that has to be followed through every change of the marking.
#[derive(Debug, Clone)]
pub(crate) struct Watch {
    pub expr: MarkingExpr,
    /// The places that it reads, in ascending order.
    pub places: Vec<u32>,
    /// If its peak is wanted, its position among those.
    pub peak: Option<u32>,
}

/// A watch that reads some place.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Watcher {
    pub watch: u32,
    /// Where the place is among those of the watch.
    pub position: u32,
}

/// The measures of a study as arithmetic over numbered probes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Probes {
    /// One for each measure. A leaf is a place in `probes`.
    pub formulas: Vec<Expr<usize>>,
    pub probes: Vec<Probe>,
    pub watches: Vec<Watch>,
    /// The watches whose peak is wanted.
    pub peaks: Vec<u32>,
    pub sets: Vec<FollowedSet>,
    /// The probes of the measures that are pooled over the tokens of all runs, in ascending order.
    pub pooled: Vec<usize>,
    set_numbers: HashMap<Box<[u32]>, u32>,
}

impl Probes {
    pub fn of(measures: &[Measure]) -> Self {
        let mut probes = Self::default();
        for measure in measures {
            let formula = probes.formula(&measure.formula);
            probes.formulas.push(formula);
            let number = probes.formulas.len() - 1;
            if probes.is_pooled(number) {
                probes.pooled.extend(probes.range(number));
            }
        }
        probes
    }

    pub fn is_pooled(&self, measure: usize) -> bool {
        self.of_measure(measure).iter().any(|probe| matches!(probe, Probe::Sojourn(..)))
    }

    /// Whether they need what only the `seq` engine notes.
    pub fn need_observer(&self) -> bool {
        !(self.peaks.is_empty() && self.sets.is_empty())
    }

    /// The probes of a measure, which no other shares.
    pub fn range(&self, measure: usize) -> Range<usize> {
        let (mut start, mut end) = (usize::MAX, 0);
        self.formulas[measure]
            .for_each_leaf(&mut |&x| (start, end) = (start.min(x), end.max(x + 1)));
        start.min(end)..end
    }

    pub fn of_measure(&self, measure: usize) -> &[Probe] {
        &self.probes[self.range(measure)]
    }

    /// The places and the transitions that some measures read.
    pub fn nodes(&self, measures: impl Iterator<Item = usize>) -> (Vec<u32>, Vec<u32>) {
        let (mut places, mut transitions) = (Vec::new(), Vec::new());
        let watched = |watch: u32| &self.watches[watch as usize].places;
        for probe in measures.flat_map(|measure| self.of_measure(measure)) {
            match *probe {
                Probe::Sum(ref terms) | Probe::Rate(ref terms) => {
                    for &(_, total) in terms {
                        match total {
                            Total::Area(place) | Total::Departures(place) => places.push(place),
                            Total::Ends(t) | Total::Busy(t) => transitions.push(t),
                            Total::Watched(watch) => places.extend(watched(watch)),
                        }
                    }
                }
                Probe::Wait(place) => places.push(place),
                Probe::Final(ref expr) => places.extend(places_read([expr])),
                Probe::First(watch) | Probe::Ever(watch) => places.extend(watched(watch)),
                Probe::Peak(watch) | Probe::PeakTime(watch) => places.extend(watched(watch)),
                Probe::Sojourn(set, _) => places.extend(&self.sets[set as usize].places),
            }
        }
        (places, transitions)
    }

    pub fn reads_any(&self, measure: usize, nodes: &Nodes) -> bool {
        let (places, transitions) = self.nodes([measure].into_iter());
        nodes.has_any(&places, &transitions)
    }

    /// The places whose tokens a measure averages, other than by a condition on them.
    pub fn counted_places(&self, measure: usize) -> Vec<u32> {
        let mut places = Vec::new();
        for probe in self.of_measure(measure) {
            let terms = if let Probe::Rate(terms) = probe { &terms[..] } else { &[] };
            match *probe {
                Probe::Wait(place) => places.push(place),
                Probe::Sojourn(set, TokenFigure::Mean) => {
                    places.extend(&self.sets[set as usize].places)
                }
                _ => {}
            }
            for &(_, total) in terms {
                match total {
                    Total::Area(place) => places.push(place),
                    Total::Watched(watch) => {
                        let watch = &self.watches[watch as usize];
                        let is_condition = watch.expr.is_condition(&|_| false);
                        places.extend(watch.places.iter().filter(|_| !is_condition));
                    }
                    _ => {}
                }
            }
        }
        places
    }

    /// Folds the linear part of a formula into two probes, so that a sum over a large family
    /// costs no more to remember than one node.
    fn formula(&mut self, formula: &Expr<Statistic>) -> Expr<usize> {
        let mut sum = Vec::new();
        let mut rate = Vec::new();
        let mut terms = Vec::new();
        formula.for_each_term(1.0, &mut |factor, term| {
            let other = match term {
                Expr::Leaf(Statistic::Count(t)) => return sum.push((factor, Total::Ends(*t))),
                Expr::Leaf(Statistic::Throughput(t)) => {
                    return rate.push((factor, Total::Ends(*t)));
                }
                Expr::Leaf(Statistic::Busy(t)) => return rate.push((factor, Total::Busy(*t))),
                Expr::Leaf(Statistic::Mean(expr)) => match self.split_mean(factor, expr, &mut rate)
                {
                    0.0 => return,
                    constant => return terms.push(Expr::Number(constant)),
                },
                Expr::Leaf(Statistic::Wait(place)) => self.add(Probe::Wait(*place)),
                Expr::Leaf(Statistic::Final(expr)) => self.add(Probe::Final(expr.clone())),
                Expr::Leaf(Statistic::First(expr)) => {
                    let watch = self.watch(expr);
                    self.add(Probe::First(watch))
                }
                Expr::Leaf(Statistic::Ever(expr)) => {
                    let watch = self.watch(expr);
                    self.add(Probe::Ever(watch))
                }
                Expr::Leaf(Statistic::Peak(expr)) => self.peak(expr, Probe::Peak),
                Expr::Leaf(Statistic::PeakTime(expr)) => self.peak(expr, Probe::PeakTime),
                Expr::Leaf(Statistic::Sojourn(sojourn)) => self.sojourn(sojourn),
                Expr::Number(x) => Expr::Number(*x),
                Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => {
                    unreachable!("a measure reads the clock only within a statistic")
                }
                Expr::Unary(op, x) => Expr::unary(*op, self.formula(x)),
                Expr::Binary(op, x) => Expr::binary(*op, self.formula(&x[0]), self.formula(&x[1])),
                Expr::If(x) => Expr::If(Box::new(x.each_ref().map(|x| self.formula(x)))),
            };
            terms.push(match factor {
                1.0 => other,
                _ => Expr::binary(Binary::Multiply, Expr::Number(factor), other),
            });
        });
        terms.extend((!sum.is_empty()).then(|| self.add(Probe::Sum(sum))));
        terms.extend((!rate.is_empty()).then(|| self.add(Probe::Rate(rate))));
        Expr::join(Binary::Add, terms).unwrap_or(Expr::Number(0.0))
    }

    /// Adds the terms of `factor * mean(expr)` to `rate`, and returns its constant part.
    fn split_mean(&mut self, factor: f64, expr: &MarkingExpr, rate: &mut Vec<(f64, Total)>) -> f64 {
        let mut constant = 0.0;
        expr.for_each_term(factor, &mut |factor, term| match term {
            Expr::Number(x) => constant += factor * x,
            Expr::Leaf(place) => rate.push((factor, Total::Area(*place))),
            _ => rate.push((factor, Total::Watched(self.watch(term)))),
        });
        constant
    }

    fn add(&mut self, probe: Probe) -> Expr<usize> {
        self.probes.push(probe);
        Expr::Leaf(self.probes.len() - 1)
    }

    /// A peak and its time usually follow each other, and then share a watch.
    fn peak(&mut self, expr: &MarkingExpr, probe: fn(u32) -> Probe) -> Expr<usize> {
        if self.peaks.last().is_none_or(|&watch| self.watches[watch as usize].expr != *expr) {
            let watch = self.watch(expr);
            self.watches[watch as usize].peak = Some(self.peaks.len() as u32);
            self.peaks.push(watch);
        }
        self.add(probe(self.peaks[self.peaks.len() - 1]))
    }

    fn sojourn(&mut self, Sojourn { places, figure }: &Sojourn) -> Expr<usize> {
        let number = *self.set_numbers.entry(places.clone()).or_insert_with(|| {
            let places = places.clone();
            self.sets.push(FollowedSet { places, conditions: Vec::new(), has_quantile: false });
            self.sets.len() as u32 - 1
        });
        let set = &mut self.sets[number as usize];
        let figure = match *figure {
            SojournFigure::Mean => TokenFigure::Mean,
            SojournFigure::Quantile(level) => {
                set.has_quantile = true;
                TokenFigure::Quantile(level)
            }
            SojournFigure::Share(op, length) => {
                set.conditions.push((op, length));
                TokenFigure::Share(set.conditions.len() as u32 - 1)
            }
        };
        self.add(Probe::Sojourn(number, figure))
    }

    fn watch(&mut self, expr: &MarkingExpr) -> u32 {
        self.watches.push(Watch { expr: expr.clone(), places: places_read([expr]), peak: None });
        self.watches.len() as u32 - 1
    }
}
