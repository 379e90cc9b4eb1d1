//! The stochastic nets of ProM and pm4py, which write the same tags and mean different things.

use roxmltree::Node;

use super::outline::Outline;
use super::preselection::Preselection;
use super::samples;
use crate::format::import::{Import, number, unsupported};
use crate::format::reader::Dialect;
use crate::format::xml::Element;
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::math::ln;
use crate::net::{Delay, Memory};

pub(super) struct ProcessMiningDialect {
    pm4py: bool,
    memory: Memory,
    /// Whether the tool chooses a transition by weight before it draws a delay.
    preselects: bool,
    preselection: Option<Preselection>,
    /// Whether some block names a distribution.
    pub has_delays: bool,
}

const UNDEFINED: &str = "UNDEFINED";
/// ProM chooses among the timed transitions only when no immediate one is enabled.
const BELOW_ALL_PRIORITIES: f64 = -2e9;

fn block<'a>(node: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    node.all("toolspecific")
        .find(|tool| tool.get("tool").is_some_and(|name| name.starts_with("StochasticPetriNet")))
}

fn property<'a>(block: Node<'a, 'a>, key: &str) -> Option<&'a str> {
    block.all("property").find(|property| property.get("key") == Some(key))?.content()
}

fn distribution<'a>(block: Node<'a, 'a>) -> Result<(String, Vec<f64>), Problem> {
    let parameters = property(block, "distributionParameters").unwrap_or_default().split(';');
    let parameters =
        parameters.filter(|text| !text.trim().is_empty()).map(|text| number(block.at(), text));
    Ok((
        property(block, "distributionType").unwrap_or(UNDEFINED).to_uppercase(),
        parameters.collect::<Result<_, _>>()?,
    ))
}

impl ProcessMiningDialect {
    /// `None` if no transition has such a block.
    pub fn new(
        net: Node<'_, '_>,
        outline: &Outline<'_>,
        import: &mut Import<'_>,
    ) -> Result<Option<Self>, Problem> {
        let blocks: Vec<_> =
            outline.transitions.iter().filter_map(|transition| block(transition.node)).collect();
        if blocks.is_empty() {
            return Ok(None);
        }
        let settings =
            [net].into_iter().chain(net.all("page")).chain(net.all("net")).find_map(block);
        let delays: Vec<_> = blocks.iter().filter_map(|&block| distribution(block).ok()).collect();
        let only_pm4py = delays.iter().any(|(kind, parameters)| {
            matches!((kind.as_str(), &parameters[..]), ("GAMMA" | "LOGNORMAL", [_, _, _]))
                || matches!((kind.as_str(), &parameters[..]), ("UNIFORM", [low, high]) if high < low)
        });
        let only_prom = settings.is_some()
            || blocks.iter().any(|block| block.get("version") == Some("0.1"))
            || delays.iter().any(|(kind, parameters)| {
                matches!((kind.as_str(), &parameters[..]), ("GAMMA" | "LOGNORMAL", [_, _]))
                    || ["GAUSSIAN_KERNEL", "HISTOGRAM", "LOGSPLINE", "LOG_SPLINE"]
                        .contains(&kind.as_str())
            });
        let pm4py = match import.reader.dialect {
            Some(Dialect::Pm4py) => true,
            Some(Dialect::Prom) => false,
            _ if only_pm4py != only_prom => only_pm4py,
            _ => {
                if delays.iter().any(|(kind, _)| matches!(kind.as_str(), "EXPONENTIAL" | "UNIFORM"))
                {
                    import.draft.notice(
                        "the file is ambiguous: it is read as pm4py's (an exponential has a rate, a uniform a start and a width), \
                         but ProM writes the same with a mean and with two ends; say which with `--dialect pm4py` or `--dialect prom`",
                    );
                }
                true
            }
        };
        let policy = settings.and_then(|block| Some((block, property(block, "executionPolicy")?)));
        let policy = policy.map(|(block, name)| (block.at(), name.to_lowercase()));
        let (memory, preselects) = match policy.as_ref().map(|(at, name)| (*at, name.as_str())) {
            None | Some((_, "race (enabling memory)")) => (Memory::Enabling, pm4py),
            Some((_, "race (age memory)")) => (Memory::Age, pm4py),
            Some((_, "race (resampling)")) => (Memory::Resample, pm4py),
            Some((_, "global preselection")) => (Memory::Enabling, true),
            Some((at, other)) => {
                return Err(unsupported(at, format!("the execution policy is `{other}`")));
            }
        };
        let has_delays =
            blocks.iter().any(|&block| !distribution(block).is_ok_and(|x| x.0 == UNDEFINED));
        let preselects = preselects && import.reader.firing.is_none();
        Ok(Some(Self { pm4py, memory, preselects, preselection: None, has_delays }))
    }

    /// Must come between the places and the transitions.
    pub fn prepare(
        &mut self,
        outline: &Outline<'_>,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let kinds = outline.transitions.iter().filter_map(|x| distribution(block(x.node)?).ok());
        let has_timed = import.draft.default_timing.is_some()
            || kinds.map(|(kind, _)| kind).any(|kind| kind != "IMMEDIATE" && kind != UNDEFINED);
        if self.preselects && has_timed {
            self.preselection = Preselection::new(outline, import)?;
        }
        Ok(())
    }

    pub fn read(
        &mut self,
        node: Node<'_, '_>,
        name: &str,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let value = |key, default| match block(node)
            .and_then(|block| Some((block, property(block, key)?)))
        {
            Some((block, text)) => number(block.at(), text),
            None => Ok(default),
        };
        // pm4py's simulator has no priorities.
        let priority = if self.pm4py && self.preselects { 0.0 } else { value("priority", 0.0)? };
        let weight = value("weight", 1.0)?;
        import
            .parts
            .weight(Expr::Number(weight))
            .and(import.parts.priority(priority))
            .map_err(Problem::new)?;
        match block(node)
            .map(|block| Ok::<_, Problem>((block, distribution(block)?)))
            .transpose()?
        {
            Some((block, (kind, parameters))) if kind != UNDEFINED => {
                self.read_delay(block, (&kind, parameters), name, import)?
            }
            _ => import.remark_on_missing_delay(name, self.has_delays),
        }
        let priority = if self.pm4py { 0.0 } else { BELOW_ALL_PRIORITIES };
        self.preselection.as_mut().map_or(Ok(()), |x| x.add(name, (weight, priority), import))
    }

    pub fn finish(self, import: &mut Import<'_>) -> Result<(), Problem> {
        self.preselection.map_or(Ok(()), |preselection| preselection.finish(import))
    }

    fn read_delay(
        &self,
        block: Node<'_, '_>,
        (kind, parameters): (&str, Vec<f64>),
        name: &str,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let shifted = |delay, by| Delay::Shifted { delay: Box::new(delay), by };
        let delay = match (kind, &parameters[..], self.pm4py) {
            ("IMMEDIATE", ..) => return import.delay(Delay::Constant(0.0)),
            ("DETERMINISTIC", &[value], _) => Delay::Constant(value),
            ("EXPONENTIAL", &[mean], false) => Delay::Exponential { mean },
            ("EXPONENTIAL", &[rate], true) => Delay::Exponential { mean: 1.0 / rate },
            ("UNIFORM", &[min, max], false) => Delay::Uniform { min, max },
            ("UNIFORM", &[min, width], true) => Delay::Uniform { min, max: min + width },
            ("NORMAL", &[mean, sd], _) => {
                if mean < 3.0 * sd {
                    import.remark(name, "a normal delay that comes out negative is drawn again");
                }
                Delay::Normal { mean, sd }
            }
            ("LOGNORMAL", &[mu, sigma], false) => Delay::LogNormal { mu, sigma },
            ("LOGNORMAL", &[sigma, by, median], true) => {
                shifted(Delay::LogNormal { mu: ln(median), sigma }, by)
            }
            ("GAMMA", &[shape, scale], false) => Delay::Gamma { shape, scale },
            ("GAMMA", &[shape, by, scale], true) => shifted(Delay::Gamma { shape, scale }, by),
            ("WEIBULL", &[shape, scale], _) => Delay::Weibull { shape, scale },
            ("BETA", &[alpha, beta], _) => Delay::Beta { alpha, beta, scale: 1.0 },
            ("HISTOGRAM", [_, ..], _) => samples::histogram(parameters),
            ("GAUSSIAN_KERNEL", [_, ..], _) => samples::gaussian_kernel(parameters),
            ("LOGSPLINE" | "LOG_SPLINE", [_, ..], _) => {
                import.remark(
                    name,
                    "ProM fits a log-spline to its samples; here one of the samples is drawn",
                );
                samples::histogram(parameters)
            }
            _ => {
                let tool = if self.pm4py { "pm4py" } else { "ProM" };
                return Err(unsupported(
                    block.at(),
                    format!("its delay is {tool}'s `{kind}` with {} parameters", parameters.len()),
                ));
            }
        };
        if import.draft.model.firing == crate::net::Firing::Race {
            import.parts.memory(self.memory);
        }
        import.delay(delay)
    }
}
