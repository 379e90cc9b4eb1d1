//! Which dialect gives each transition its delay.

use roxmltree::Node;

use super::outline::Outline;
use super::pipe::Pipe;
use super::process_mining::ProcessMiningDialect;
use super::tools;
use crate::format::import::Import;
use crate::format::tina::Interval;
use crate::format::xml::Element;
use crate::net::error::Problem;

pub(super) struct Timing {
    /// Whether the file states any delay.
    pub is_stated: bool,
    /// Whether we wrote it, and whether it has TINA's intervals.
    is_own: bool,
    has_intervals: bool,
    pub mining: Option<ProcessMiningDialect>,
}

fn interval(transition: Node<'_, '_>) -> Result<Interval, Problem> {
    let Some(interval) = transition.child("delay").and_then(|delay| delay.child("interval")) else {
        return Ok(Interval::ANY);
    };
    let end = |end: Node<'_, '_>| end.content().map_or("infty".into(), String::from);
    match &Vec::from_iter(interval.elements().map(end))[..] {
        [earliest, latest] => Interval::parse(interval.at(), earliest, latest),
        _ => Err(Problem::at(interval.at(), "an interval must have two ends")),
    }
}

impl Timing {
    pub fn new(
        net: Node<'_, '_>,
        outline: &Outline<'_>,
        import: &mut Import<'_>,
    ) -> Result<Self, Problem> {
        let nodes = || outline.transitions.iter().map(|transition| transition.node);
        let mining = ProcessMiningDialect::new(net, outline, import)?;
        let is_own = tools::block(net, tools::OWN).is_some();
        let has_intervals = nodes().any(|node| interval(node) != Ok(Interval::ANY));
        let has_delay = |node| Pipe::is_timed(node) || tools::time_function(node).is_some();
        let is_mined = mining.as_ref().is_some_and(|mining| mining.has_delays);
        let is_stated = is_own || has_intervals || is_mined || nodes().any(has_delay);
        Ok(Self { is_stated, is_own, has_intervals, mining })
    }

    /// Gives the transition under construction its delay, weight and priority.
    pub fn read(
        &mut self,
        node: Node<'_, '_>,
        name: &str,
        pipe: &Pipe<'_>,
        import: &mut Import<'_>,
    ) -> Result<(), Problem> {
        match (tools::block(node, tools::OWN), &mut self.mining) {
            (Some(own), _) => tools::read_own(own, import),
            _ if let Some(function) = tools::time_function(node) => {
                tools::read_time_function(function, name, import)
            }
            _ if tools::ptpn_block(node).is_some() => {
                import.remark_on_missing_delay(name, self.is_stated);
                Ok(())
            }
            (_, Some(mining)) => mining.read(node, name, import),
            _ if self.has_intervals => interval(node)?.add_delay(name, import),
            _ if self.is_stated && !self.is_own => pipe.read_timing(node, name, import),
            _ => Ok(()),
        }
    }

    /// Must follow the last transition.
    pub fn finish(self, import: &mut Import<'_>) -> Result<(), Problem> {
        if self.has_intervals {
            Interval::remark_on_restarts(import);
        }
        self.mining.map_or(Ok(()), |mining| mining.finish(import))
    }
}
