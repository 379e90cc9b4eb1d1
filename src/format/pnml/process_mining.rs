//! The stochastic nets of ProM and pm4py, which write the same tags and mean different things.

use roxmltree::Node;

use super::outline::Outline;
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
}

fn block<'a>(node: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    node.all("toolspecific")
        .find(|tool| tool.get("tool").is_some_and(|name| name.starts_with("StochasticPetriNet")))
}

fn property<'a>(block: Node<'a, 'a>, key: &str) -> Option<&'a str> {
    block.all("property").find(|property| property.get("key") == Some(key))?.content()
}

fn distribution<'a>(block: Node<'a, 'a>) -> Result<(&'a str, Vec<f64>), Problem> {
    let parameters = property(block, "distributionParameters").unwrap_or_default().split(';');
    let parameters =
        parameters.filter(|text| !text.trim().is_empty()).map(|text| number(block.at(), text));
    Ok((
        property(block, "distributionType").unwrap_or("UNDEFINED"),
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
            matches!((*kind, &parameters[..]), ("GAMMA" | "LOGNORMAL", [_, _, _]))
                || matches!((*kind, &parameters[..]), ("UNIFORM", [low, high]) if high < low)
        });
        let only_prom = settings.is_some()
            || blocks.iter().any(|block| block.get("version") == Some("0.1"))
            || delays.iter().any(|(kind, parameters)| {
                matches!((*kind, &parameters[..]), ("GAMMA" | "LOGNORMAL", [_, _]))
            });
        let pm4py = match import.reader.dialect {
            Some(Dialect::Pm4py) => true,
            Some(Dialect::Prom) => false,
            _ if only_pm4py != only_prom => only_pm4py,
            _ => {
                if delays.iter().any(|(kind, _)| matches!(*kind, "EXPONENTIAL" | "UNIFORM")) {
                    import.draft.notice(
                        "the file is ambiguous: it is read as pm4py's (an exponential has a rate, a uniform a start and a width), \
                         but ProM writes the same with a mean and with two ends; say which with `--dialect pm4py` or `--dialect prom`",
                    );
                }
                true
            }
        };
        let memory = match settings
            .and_then(|block| Some((block, property(block, "executionPolicy")?)))
        {
            None | Some((_, "race (enabling memory)")) => Memory::Enabling,
            Some((_, "race (age memory)")) => Memory::Age,
            Some((_, "race (resampling)")) => Memory::Resample,
            Some((block, other)) => {
                return Err(unsupported(block.at(), format!("the execution policy is `{other}`")));
            }
        };
        Ok(Some(Self { pm4py, memory }))
    }

    pub fn read(
        &self,
        node: Node<'_, '_>,
        name: &str,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        let Some(block) = block(node) else {
            import.remark(
                name,
                "it has no timing in a net that has, so it is immediate unless `--delay` is given",
            );
            return Ok(());
        };
        let value = |key, default| {
            property(block, key).map_or(Ok(default), |text| number(block.at(), text))
        };
        let (weight, priority) = (value("weight", 1.0)?, value("priority", 0.0)?);
        import
            .parts
            .weight(Expr::Number(weight))
            .and(import.parts.priority(priority))
            .map_err(Problem::new)?;
        let (kind, parameters) = distribution(block)?;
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
